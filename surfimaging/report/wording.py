"""Results in words: names of models and pathways, directions, and numbers as a paper prints them."""

import numpy as np

from surfimaging.atlas.anatomy import UNKNOWN
from surfimaging.atlas.pathways import oriented_factors
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.report.pathway_parts import heaviest, pathway_of, rows_of, weights_of
from surfimaging.results import Results

_MODELS = {
    "ensemble": "SURF ensemble",
    "surf": "SURF",
    "ridge": "Ridge",
    "mean": "Training mean",
    "confounds": "Confounds alone",
    "acs": "ACS",
    "remurs": "Remurs",
    "ortrr": "orTRR",
    "gltrm": "GLTRM",
    "cpm": "CPM",
    "lasso": "Lasso",
    "elastic_net": "Elastic net",
}
ONE_SIDED = 0.9  # a pathway with this share of its weight on one side of zero has one direction


def model_label(results: Results, name: str) -> str:
    with_confounds = results.settings.confounds and name not in ("mean", "confounds")
    return _MODELS.get(name, name) + (" + confounds" if with_confounds else "")


def model_order(results: Results) -> list[str]:
    """The predictor first, and the models that see no scan last."""
    places = {"ensemble": 1, "surf": 1, "confounds": 3, "mean": 4, results.predictor: 0}
    return sorted(results.scores, key=lambda name: places.get(name, 2))


def caveats(results: Results, *, pathways: bool = True) -> list[str]:
    """What must travel with a figure or a map that leaves the report."""
    notes = ["Simulated data"] if results.simulated else []
    if pathways and not results.verdict.supported:
        notes.append("Unsupported: no evidence of prediction")
    return notes


def decimal(value: float, places: int = 2) -> str:
    return f"{value:z.{places}f}".replace("-", "−") if np.isfinite(value) else "–"


def significant(value: float) -> str:
    """Three significant digits."""
    return f"{value:z,.0f}".replace("-", "−") if abs(value) >= 100 else f"{value:z#.3g}".replace("-", "−")


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:z.0%}".replace("-", "−")


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else decimal(p, 3)


def p_equals(p: float) -> str:
    return p_value(p) if p < 0.001 else f"= {p_value(p)}"


def listed(words: list[str] | tuple[str, ...]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def pathway_name(results: Results, number: int) -> str:
    """The leading regions: of each set for connectomes, or where the pathway peaks if they have no names."""
    if isinstance(results.space, ConnectomeSpace):
        labels = results.space.atlas.labels
        factors = oriented_factors(pathway_of(results, number).factors)[:2]
        return " ↔ ".join(_leading([labels[row] for row in heaviest(f, len(f))]) for f in factors)
    regions = rows_of(results.regions, number)
    regions = regions[regions["region"] != UNKNOWN.name]
    if regions.empty:
        return f"Around {peak_position(results, number)} mm"
    # Share times density: by share alone, the largest regions would name every broad pathway.
    prominence = (regions["share"] ** 2 / regions["volume_ml"]).nlargest(3)
    leading = regions.loc[prominence.index[prominence >= prominence.max() / 4]]
    return ", ".join(leading["label"]) + (" and beyond" if leading["share"].sum() < 0.5 else "")


def _leading(labels: list[str]) -> str:
    return ", ".join(labels) if len(labels) <= 3 else f"{labels[0]} (and {len(labels) - 1} more)"


def peak_position(results: Results, number: int) -> str:
    assert not isinstance(results.space, ConnectomeSpace)
    weights = np.abs(weights_of(results, number))
    peak = results.space.to_world(np.array(np.unravel_index(weights.argmax(), weights.shape)))
    return f"({', '.join(decimal(value, 0) for value in peak)})"


def positive_share(weights: np.ndarray) -> float:
    """Direction is read from the weights, since the signs of two factors can be flipped together."""
    total = np.abs(weights).sum()
    return float(weights[weights > 0].sum() / total) if total else 0.5


def direction_word(share: float) -> str:
    return "Raises" if share >= ONE_SIDED else "Lowers" if share <= 1 - ONE_SIDED else "Mixed"


def direction_sentence(results: Results, share: float) -> str:
    if isinstance(results.space, ConnectomeSpace):
        cause = "Stronger connections"
    else:
        cause = "Lesions" if results.settings.scaling == "global" else "Higher intensities"
    word = direction_word(share)
    if word != "Mixed":
        return f"{cause} here {word.lower().removesuffix('s')} the predicted {results.target}."
    return (
        f"{cause} raise the predicted {results.target} over {percent(share)} of this pathway’s weight, "
        "and lower it over the rest."
    )
