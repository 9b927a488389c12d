"""Which figures a report holds."""

from dataclasses import dataclass

from surfimaging.atlas.space import VolumeSpace
from surfimaging.atlas.surface import picture_ids
from surfimaging.report.anatomy import mni_positions
from surfimaging.results import PathwayResult, Results

MOST_CARDS = 4
LEAST_SHARE = 0.05  # of the variance, for a card after the first


@dataclass(frozen=True)
class Exhibit:
    kind: str
    pathway: int | None = None

    @property
    def name(self) -> str:
        return self.kind if self.pathway is None else f"pathway_{self.pathway}_{self.kind}"


def leading_pathways(results: Results) -> tuple[PathwayResult, ...]:
    large = sum(pathway.variance_share >= LEAST_SHARE for pathway in results.pathways)
    return results.pathways[: min(max(large, 1), MOST_CARDS)]


def exhibits(results: Results) -> list[Exhibit]:
    """The slow ones come first, so that those who share the drawing finish together."""
    of_terms = [
        Exhibit(kind, term.number) for kind in _term_kinds(results) for term in leading_pathways(results)
    ]
    wanted = {
        "weights": results.pathways,
        "contributions": results.pathways,
        "tuning": True,
        "permutations": results.permutation is not None,
        "roc": results.classes,
        "calibration": results.classes,
        "predictions": True,
        "scores": True,
    }
    leading = [Exhibit("core_pathways")] if results.core_pathways else []
    if not (leading and all(core.pathway.focal for core in results.core_pathways)):
        leading.append(Exhibit("pattern"))
    return [*leading, *of_terms, *(Exhibit(kind) for kind, applies in wanted.items() if applies)]


def _term_kinds(results: Results) -> list[str]:
    if isinstance(results.space, VolumeSpace):
        return ["slices", "glass_brain", "factors"]
    painted = ["surface"] if picture_ids(results.space) is not None else []
    placed = ["glass_brain"] if mni_positions(results.space.atlas) is not None else []
    return [*painted, *placed, "matrix", "connectogram"]
