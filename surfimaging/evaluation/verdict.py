"""Whether the scans predict the score, in plain words. It judges the model that was named beforehand."""

from dataclasses import dataclass

from surfimaging.models import MODELS
from surfimaging.results import PermutationTest, Score, Verdict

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

    @property
    def deciding_permutation(self) -> PermutationTest | None:
        enough = self.permutation is not None and len(self.permutation.null_r2) >= MIN_DECISIVE_PERMUTATIONS
        return self.permutation if enough else None

    @property
    def p_value(self) -> float:
        return self.deciding_permutation.p_value if self.deciding_permutation else self.nested_p

    @property
    def beats_references(self) -> bool:
        """A small p-value is not enough: the model must also err less than doing without the scans."""
        references = [self.scores[name].r2.value for name in ("mean", "confounds") if name in self.scores]
        return self.scores[self.predictor].r2.value > max(0.0, *references)


def reach_verdict(evidence: Evidence, target: str) -> Verdict:
    supported = evidence.beats_references and evidence.p_value <= SIGNIFICANCE
    beyond = " beyond the confounds" if "confounds" in evidence.scores else ""
    opening = "The scans predict" if supported else "No evidence that the scans predict"
    sentences = [_accuracy(evidence), _test_result(evidence), *_caveats(evidence, supported)]
    by_permutation = evidence.deciding_permutation is not None
    return Verdict(supported, f"{opening} {target}{beyond}.", " ".join(sentences), by_permutation)


def _accuracy(evidence: Evidence) -> str:
    r2 = evidence.scores[evidence.predictor].r2
    figure = f"R² = {r2.value:.2f} (95% interval {r2.lower:.2f} to {r2.upper:.2f})"
    model = MODELS[evidence.predictor].phrase
    if "confounds" not in evidence.scores:
        return f"In people it was not fitted to, {model} reaches {figure}."
    alone = evidence.scores["confounds"].r2.value
    together = f"In people it was not fitted to, {model} with the confounds reaches {figure}."
    if alone <= 0:  # the scans get no credit for how badly the confounds do
        return f"{together} The confounds alone predict nothing (R² = {alone:.2f})."
    return f"{together} The confounds alone reach {alone:.2f}, so the scans add {r2.value - alone:.2f}."


def _test_result(evidence: Evidence) -> str:
    permutation = evidence.deciding_permutation
    reference = "the confounds alone" if "confounds" in evidence.scores else "the mean"
    test = (
        f"{len(permutation.null_r2)} permutations" if permutation else f"Clark–West test against {reference}"
    )
    p_value = "p < 0.001" if evidence.p_value < 0.001 else f"p = {evidence.p_value:.3f}"
    if evidence.p_value > SIGNIFICANCE:
        return f"That could be chance ({test}, {p_value})."
    if not evidence.beats_references:
        rival = reference if evidence.scores[evidence.predictor].r2.value > 0 else "the cohort's mean"
        return f"The predictions follow the scores ({test}, {p_value}), but err no less than {rival}."
    return f"That is unlikely to be chance ({test}, {p_value})."


def _caveats(evidence: Evidence, supported: bool) -> list[str]:
    if supported and evidence.scores[evidence.predictor].r2.lower <= 0:
        return ["The interval reaches zero, so the prediction may be too weak to be of use."]
    if not supported and evidence.n_units < _FEW_GROUPS and not evidence.deciding_permutation:
        few = f"only {evidence.n_units} independent people or groups"
        remedy = f"{MIN_DECISIVE_PERMUTATIONS} or more permutations may have more"
        return [f"With {few} this test has little power; {remedy}."]
    return []
