"""Whether the scans predict the score, in plain words. It judges the model that was named beforehand."""

from dataclasses import dataclass, field

from surfimaging.models import MODELS
from surfimaging.results import (
    ClassScore,
    Comparison,
    Estimate,
    PermutationTest,
    Score,
    Verdict,
    interval_words,
)

SIGNIFICANCE = 0.05
# With fewer permutations the p-value cannot reach the significance level.
MIN_DECISIVE_PERMUTATIONS = 19
_FEW_GROUPS = 10


@dataclass(frozen=True, eq=False)
class Evidence:
    predictor: str
    scores: dict[str, Score]
    nested_p: float  # against the confounds if there are any, else against the mean
    permutation: PermutationTest | None
    n_units: int
    comparisons: tuple[Comparison, ...] = ()
    class_scores: dict[str, ClassScore] = field(default_factory=dict)
    within_sites: dict[str, Estimate] = field(default_factory=dict)
    sites_only: bool = False  # the model "confounds" holds nothing but the site
    lesions: bool = False

    @property
    def measure(self) -> str:
        return "AUC" if self.class_scores else "R²"

    @property
    def chance(self) -> float:
        return 0.5 if self.class_scores else 0.0

    @property
    def overall(self) -> dict[str, Estimate]:
        aucs = {name: score.auc for name, score in self.class_scores.items()}
        return aucs or {name: score.r2 for name, score in self.scores.items()}

    @property
    def judged(self) -> dict[str, Estimate]:
        """The figures that the verdict rests on. With sites, a site's mean earns nothing in them."""
        return self.within_sites or self.overall

    @property
    def confounded(self) -> bool:
        return "confounds" in self.scores and not self.sites_only

    @property
    def deciding_permutation(self) -> PermutationTest | None:
        enough = self.permutation is not None and len(self.permutation.null_r2) >= MIN_DECISIVE_PERMUTATIONS
        return self.permutation if enough else None

    @property
    def p_value(self) -> float:
        return self.deciding_permutation.p_value if self.deciding_permutation else self.nested_p

    @property
    def beats_references(self) -> bool:
        """A small p-value is not enough: the model must also do better than one without the scans."""
        references = [self.judged[name].value for name in ("mean", "confounds") if name in self.judged]
        return self.judged[self.predictor].value > max(self.chance, *references)


def reach_verdict(evidence: Evidence, target: str) -> Verdict:
    supported = evidence.beats_references and evidence.p_value <= SIGNIFICANCE
    opening = "The scans predict" if supported else "No evidence that the scans predict"
    limits = " within sites" * bool(evidence.within_sites) + " beyond the confounds" * evidence.confounded
    sentences = [_accuracy(evidence), _test_result(evidence), *_caveats(evidence, supported)]
    sentences += _across_sites(evidence) + (_background(evidence) if supported else [])
    by_permutation = evidence.deciding_permutation is not None
    return Verdict(supported, f"{opening} {target}{limits}.", " ".join(sentences), by_permutation)


def _accuracy(evidence: Evidence) -> str:
    found, measure, model = evidence.judged[evidence.predictor], evidence.measure, MODELS[evidence.predictor]
    figure = f"{measure} = {found.value:z.2f} (95% interval {interval_words(found)})"
    people = "In people it was not fitted to" + ", and within sites" * bool(evidence.within_sites)
    if not evidence.confounded:
        return f"{people}, {model.phrase} reaches {figure}."
    alone = evidence.judged["confounds"].value
    together = f"{people}, {model.phrase} reaches {figure} from the scans and the confounds together."
    if alone <= evidence.chance:  # the scans get no credit for how badly the confounds do
        return f"{together} The confounds alone predict nothing ({measure} = {alone:z.2f})."
    added = round(found.value, 2) - round(alone, 2)  # as the reader will subtract them
    share = f"the scans add {added:.2f}" if added > 0 else "the scans add nothing"
    return f"{together} The confounds alone reach {measure} = {alone:.2f}, so {share}."


def _test_result(evidence: Evidence) -> str:
    permutation, reference = evidence.deciding_permutation, _reference(evidence)
    if permutation:
        test = f"{len(permutation.null_r2):,} permutations, refitting {permutation.refitted}"
    else:
        test = f"Clark–West test against {reference}"
    p_value = "p < 0.001" if evidence.p_value < 0.001 else f"p = {evidence.p_value:.3f}"
    if evidence.p_value > SIGNIFICANCE:
        return f"That could be chance ({test}, {p_value})."
    if evidence.beats_references:
        return f"That is unlikely to be chance ({test}, {p_value})."
    if evidence.judged[evidence.predictor].value <= evidence.chance:
        reference = "each site's mean" if evidence.within_sites else "the cohort's mean"
    return f"The scans follow the scores ({test}, {p_value}), but predict them no better than {reference}."


def _reference(evidence: Evidence) -> str:
    if evidence.sites_only:
        return "the sites' means"
    return MODELS["confounds" if evidence.confounded else "mean"].phrase


def _caveats(evidence: Evidence, supported: bool) -> list[str]:
    if supported and evidence.judged[evidence.predictor].lower <= evidence.chance:
        reached = evidence.chance or "zero"
        return [f"The interval reaches {reached}, so the prediction may be too weak to be of use."]
    if not supported and evidence.n_units < _FEW_GROUPS and not evidence.deciding_permutation:
        few = f"only {evidence.n_units} independent people or groups"
        remedy = f"{MIN_DECISIVE_PERMUTATIONS} or more permutations may have more"
        return [f"With {few} this test has little power; {remedy}."]
    return []


def _across_sites(evidence: Evidence) -> list[str]:
    if not evidence.within_sites:
        return []
    model, alone = (evidence.overall[name].value for name in (evidence.predictor, "confounds"))
    return [
        f"With the differences between sites counted in, {evidence.measure} is {model:z.2f} with the scans "
        f"and {alone:z.2f} without them."
    ]


def _background(evidence: Evidence) -> list[str]:
    pair = (evidence.predictor, "background")
    gain = next((each.gain for each in evidence.comparisons if (each.model, each.reference) == pair), None)
    alone = evidence.overall["background"].value if gain else evidence.chance
    if gain is None or alone <= evidence.chance:
        return []
    what = "Lesion size" if evidence.lesions else "Overall intensity"
    company = "alone"
    if "confounds" in evidence.scores:
        company = "with the sites" if evidence.sites_only else "with the confounds"
    return [
        f"{what} {company} reaches {evidence.measure} = {alone:.2f}, and place adds {gain.value:z.2f} "
        f"(95% interval {gain.lower:z.2f} to {gain.upper:z.2f})."
    ]
