"""Results in words: names of models and pathways, directions, and numbers as a paper prints them."""

from collections.abc import Iterable

import numpy as np

from surfimaging.atlas.anatomy import UNKNOWN
from surfimaging.atlas.pathways import oriented_factors
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.models import MODELS, SAVED_MODELS
from surfimaging.report.pathway_parts import heaviest, pathway_of, rows_of, weights_of
from surfimaging.results import Estimate, Results, interval_words

_COMPARED = {
    "acs": "ACS",
    "remurs": "Remurs",
    "ortrr": "orTRR",
    "gltrm": "GLTRM",
    "cpm": "CPM",
    "lasso": "Lasso",
    "elastic_net": "Elastic net",
}
_OF_CLASSES = {"ridge": "Logistic ridge", "mean": "Prevalence alone"}
ONE_SIDED = 0.9  # a pathway with this share of its weight on one side of zero has one direction


def model_label(results: Results, name: str) -> str:
    known = [noun.removeprefix("the ") for noun in adjustments(results, short=True)]
    if name == "confounds":
        return f"{listed(known).capitalize()} alone" if known else MODELS[name].label
    label = MODELS[name].label if name in MODELS else _COMPARED.get(name, name)
    if name == "background":
        label = "Lesion size" if results.settings.lesions else "Overall intensity"
    elif results.classes and name in _OF_CLASSES:
        label = _OF_CLASSES[name]
    if name == "core" and "background" in results.scores:
        known = ["size" if results.settings.lesions else "intensity", *known]
    if name == "mean" or not known:
        return f"{label} alone" if name == "background" else label
    return f"{label} + {', '.join(known)}"


def model_phrase(name: str) -> str:
    return MODELS[name].phrase


def model_order(results: Results) -> list[str]:
    """The predictor first, and the models that see no scan last."""
    places = dict.fromkeys(SAVED_MODELS, 1) | {
        "background": 3,
        "confounds": 4,
        "mean": 5,
        results.predictor: 0,
    }
    return sorted(results.scores, key=lambda name: places.get(name, 2))


def adjustments(results: Results, *, short: bool = False) -> list[str]:
    """What every model knows besides the scans."""
    confounds = list(results.settings.confounds)
    return [
        *(["the confounds"] if short and confounds else confounds),
        *(["site"] if results.settings.site else []),
    ]


def chance_level(results: Results) -> float:
    return 0.5 if results.classes else 0.0


def ranked_accuracy(results: Results, name: str) -> Estimate:
    """With sites, the figure within them, since a site's mean is no prediction."""
    return results.within_sites.get(name) or results.accuracy(name)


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


def people(results: Results) -> str:
    return f"{results.n_people or len(results.predictions):,} people"


def pattern_measure(results: Results) -> str:
    return "Correlation" if results.settings.scaling == "feature" else "Covariance"


def outside_words(results: Results) -> str:
    """Where weight lies that no region holds."""
    own = results.space.label_volume
    return f"outside the labels of {own.source}" if own else "in fluid or outside the brain"


def spelled(count: int) -> str:
    return ("no", "one", "two", "three", "four", "five")[count] if count <= 5 else f"{count:,}"


def millilitres(volume: float) -> str:
    return f"{volume:.0f} ml" if volume >= 10 else f"{volume:.2g} ml"


def point(millimetres: Iterable[float]) -> str:
    return ", ".join(decimal(value, 0) for value in millimetres)


def interval(accuracy: Estimate) -> str:
    return interval_words(accuracy).replace("-", "−")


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
    return f"({point(peak)})"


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
        f"{cause} raise the predicted {results.target} over {percent(share)} of this term’s weight, "
        "and lower it over the rest."
    )
