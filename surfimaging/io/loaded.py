"""What the loader of either kind of scan hands back."""

from dataclasses import dataclass

from surfimaging.io.assembly import Assembled
from surfimaging.io.likeness import Scan
from surfimaging.io.participants.roster import Roster
from surfimaging.io.recipe import MatrixRecipe, Typical, VolumeRecipe
from surfimaging.tensor import Scans


@dataclass(frozen=True, eq=False)
class Loaded:
    X: Scans | None  # None if anything was refused
    recipe: MatrixRecipe | VolumeRecipe
    typical: Typical | None
    preprocessing: tuple[str, ...]
    readable: list[str]  # the ids whose scans could be read


def scans_to_check(roster: Roster, assembled: Assembled) -> list[Scan]:
    return [
        Scan(roster.ids[m], roster.ids[m] if roster.groups is None else int(roster.groups[m]), summary)
        for m, summary in assembled.summaries.items()
    ]
