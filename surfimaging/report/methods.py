"""The methods paragraph, written from the settings of the run, and the works that it cites."""

from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.report.wording import counted, listed, model_label
from surfimaging.results import Results

# Keyed by how the paragraph cites them.
REFERENCES = {
    "Clark and West, 2007": "Clark TE, West KD (2007). Approximately normal tests for equal predictive "
    "accuracy in nested models. Journal of Econometrics 138:291–311.",
    "Desikan et al., 2006": "Desikan RS, Ségonne F, Fischl B, et al. (2006). An automated labeling system "
    "for subdividing the human cerebral cortex on MRI scans into gyral based regions of interest. "
    "NeuroImage 31:968–980.",
    "Freedman and Lane, 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of reported "
    "significance levels. Journal of Business and Economic Statistics 1:292–298.",
    "Haufe et al., 2014": "Haufe S, Meinecke F, Görgen K, et al. (2014). On the interpretation of weight "
    "vectors of linear models in multivariate neuroimaging. NeuroImage 87:96–110.",
    "He et al., 2018": "He L, Chen K, Xu W, Zhou J, Wang F (2018). Boosted sparse and low-rank tensor "
    "regression. Advances in Neural Information Processing Systems 31.",
    "Meinshausen and Bühlmann, 2010": "Meinshausen N, Bühlmann P (2010). Stability selection. Journal of the "
    "Royal Statistical Society B 72:417–473.",
    "Nadeau and Bengio, 2003": "Nadeau C, Bengio Y (2003). Inference for the generalization error. Machine "
    "Learning 52:239–281.",
    "Vovk, 2015": "Vovk V (2015). Cross-conformal predictors. Annals of Mathematics and Artificial "
    "Intelligence 74:9–28.",
}


def methods_paragraphs(results: Results) -> list[str]:
    parts = (_data(results), _model(results), _evaluation(results) + _interpretation(results))
    return [" ".join(sentences) for sentences in parts]


def references(paragraphs: list[str]) -> list[str]:
    return [full for citation, full in REFERENCES.items() if any(citation in text for text in paragraphs)]


def _data(results: Results) -> list[str]:
    space, settings = results.space, results.settings
    scans, source = "three-dimensional images", []
    if isinstance(space, ConnectomeSpace):
        scans = "connectomes"
        if space.views:
            scans += f", with {len(space.views)} views ({', '.join(space.views)}) as a third mode"
        if space.atlas.freesurfer_ids is not None:
            source = ["The regions are those of FreeSurfer (Desikan et al., 2006)."]
    elif space.in_mni:
        source = ["Locations were named after FreeSurfer’s regions in MNI152 space (Desikan et al., 2006)."]
    origin = "simulated " if results.simulated else ""
    scaling = {
        "feature": "each feature was centred and divided by its standard deviation",
        "global": "each feature was centred, and all were divided by one common scale",
    }[settings.scaling]
    return [
        f"We predicted {results.target} from {len(results.predictions):,} {origin}{scans}.",
        *settings.preprocessing,
        *source,
        f"Within each training set, {scaling}.",
    ]


def _model(results: Results) -> list[str]:
    settings = results.settings
    sentences = [
        "We fitted sparse low-rank tensor regression by stagewise unit-rank factorisation (SURF; He et al., "
        f"2018) with surfimaging {settings.version}. It extracts sparse rank-one terms, or pathways, in turn."
    ]
    tuning = f"chosen by {settings.inner_folds}-fold cross-validation within the training set"
    if settings.procedure == "paper":
        sentences.append(f"We followed the published procedure, with sparsity and rank {tuning}.")
    else:
        sentences += [
            "Unlike the published procedure, each round added a shrunken term, and each fold deflated its "
            f"own residuals. Sparsity, the ridge penalty α and the number of rounds were {tuning}.",
            "The mean of the fold models of three such splits was then condensed into sparse pathways, "
            "ordered by the variance that they explain.",
        ]
    if settings.smoothness:
        sentences.append(
            f"Each factor was a sum of Gaussian bumps of {settings.smoothness:.3g} mm full width at half "
            "maximum, cut to its main lobe, which makes a pathway one smooth blob of rank one."
        )
    sentences.append(
        f"The ensemble averaged the {settings.ensemble_members} fold models of repeated inner splits, and "
        "blended in a ridge regression with a weight chosen on the same splits."
    )
    if settings.confounds:
        sentences.append(
            f"The confounds ({listed(settings.confounds)}) entered the model without penalty, and were "
            "regressed out of both the score and the scans within each training set."
        )
    return sentences


def _evaluation(results: Results) -> list[str]:
    settings = results.settings
    scheme = "leave-one-group-out" if settings.leave_one_group_out else f"{settings.folds}-fold"
    repeats = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
    sentences = [
        f"Accuracy was estimated by {scheme} cross-validation{repeats} (seed {settings.seed}), with all "
        "scaling and tuning nested inside it."
    ]
    if settings.groups:
        sentences.append(f"Scans of the same {settings.groups} always shared a fold.")
    if settings.score_range:
        sentences.append("Predictions were clipped to the range {:g} to {:g}.".format(*settings.score_range))
    sentences += [
        "R² is one minus the ratio of squared out-of-fold error to variance. Confidence intervals are from a "
        "jackknife whose variance was tripled to allow for overlapping training sets.",
        "Models were compared on the same folds by the corrected resampled t-test (Nadeau and Bengio, 2003).",
        *_significance(results),
        f"{settings.interval_level:.0%} prediction intervals are cross-conformal (Vovk, 2015).",
    ]
    return sentences


def _significance(results: Results) -> list[str]:
    sentences = []
    if results.permutation is not None:
        shuffled = "the scores"
        if results.settings.confounds:
            shuffled = "the scores’ residuals from the confounds (Freedman and Lane, 1983)"
        groups = ", keeping groups together" if results.settings.groups else ""
        count = counted(len(results.permutation.null_r2), "permutation")
        sentences.append(f"The whole analysis was rerun on {count} of {shuffled}{groups}.")
    if not results.verdict.by_permutation:
        reference = "the confounds alone" if results.settings.confounds else "the mean"
        sentences.append(
            f"{model_label(results, results.predictor)} was tested against {reference} by a test for nested "
            "predictions (Clark and West, 2007)."
        )
    return sentences


def _interpretation(results: Results) -> list[str]:
    if not results.pathways:
        return ["A single SURF model fitted to all scans found no pathway."]
    sentences = [
        f"A single SURF model fitted to all scans (α = {results.tuning.alpha:.3g}) gave "
        f"{counted(len(results.pathways), 'pathway')}, whose weights are shown beside their activation "
        "pattern (Haufe et al., 2014)."
    ]
    if results.stability.n_half_samples:
        sentences.append(
            f"Stability is the selection frequency over {results.stability.n_half_samples} models fitted to "
            "random halves of the sample (Meinshausen and Bühlmann, 2010), where a model selects the "
            "features with more than a tenth of its largest weight."
        )
    return sentences
