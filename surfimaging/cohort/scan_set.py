"""What the loader of either kind of scan hands back."""

from dataclasses import dataclass

from surfimaging.atlas.labels import LabelVolume
from surfimaging.cohort.checks.comparisons import Scan
from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.recipe import MatrixRecipe, Typical, VolumeRecipe
from surfimaging.cohort.store.stacking import Stacked
from surfimaging.tensor import Scans


@dataclass(frozen=True, eq=False)
class ScanSet:
    X: Scans | None  # None if anything was refused
    recipe: MatrixRecipe | VolumeRecipe
    typical: Typical | None
    preprocessing: tuple[str, ...]
    readable: list[str]  # the ids whose scans could be read
    label_volume: LabelVolume | None = None  # the user's own atlas


def scans_to_check(roster: Roster, assembled: Stacked) -> list[Scan]:
    return [
        Scan(roster.ids[m], roster.ids[m] if roster.groups is None else int(roster.groups[m]), summary)
        for m, summary in assembled.summaries.items()
    ]
