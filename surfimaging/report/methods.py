"""The methods paragraph, written from the settings of the run, and the works that it cites."""

from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.report.wording import adjustments, counted, listed, model_phrase, people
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
    "Johnson et al., 2007": "Johnson WE, Li C, Rabinovic A (2007). Adjusting batch effects in microarray "
    "expression data using empirical Bayes methods. Biostatistics 8:118–127.",
    "Meinshausen and Bühlmann, 2010": "Meinshausen N, Bühlmann P (2010). Stability selection. Journal of the "
    "Royal Statistical Society B 72:417–473.",
    "Nadeau and Bengio, 2003": "Nadeau C, Bengio Y (2003). Inference for the generalization error. Machine "
    "Learning 52:239–281.",
}


def methods_paragraphs(results: Results) -> list[str]:
    parts = (
        _data(results),
        _model(results) + _adjustment(results),
        _evaluation(results),
        _core(results) + _terms(results),
    )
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
        if space.label_volume:
            source = [f"The regions are those of {space.label_volume.source}."]
        elif space.atlas.freesurfer_ids is not None:
            source = ["The regions are those of FreeSurfer (Desikan et al., 2006)."]
    elif space.label_volume:
        source = [f"Places were named from {space.label_volume.source}."]
    elif space.in_mni:
        source = [
            "Places were named after FreeSurfer’s regions in MNI152 space (Desikan et al., 2006), and white "
            "matter after its neighbours."
        ]
    if settings.lesion_scaling_chosen:
        source.append(
            "Each training set chose by marginal likelihood between masks of unit norm and lesion load; the "
            f"whole cohort chose {'lesion load' if settings.lesion_load else 'unit norm'}."
        )
    if settings.lesions:
        scans = "lesion masks"
    if results.n_people not in (0, len(results.predictions)):
        scans += f" of {people(results)}"
    classes = " ({1} against {0})".format(*results.classes) if results.classes else ""
    origin = "simulated " if results.simulated else ""
    scaling = {
        "feature": "each feature was centred and divided by its standard deviation",
        "global": "each feature was centred, and all were divided by one common scale",
    }[settings.scaling]
    return [
        f"We predicted {results.target}{classes} from {len(results.predictions):,} {origin}{scans}.",
        *settings.preprocessing,
        *source,
        f"Within each training set, {scaling}.",
    ]


def _model(results: Results) -> list[str]:
    settings = results.settings
    sentences = [
        "We fitted sparse low-rank tensor regression by stagewise unit-rank factorisation (SURF; He et al., "
        f"2018) with surfimaging {settings.version}. It extracts sparse rank-one terms in turn."
    ]
    tuning = f"chosen by {settings.inner_folds}-fold cross-validation within the training set"
    if settings.procedure == "paper":
        sentences.append(f"We followed the published procedure, with sparsity and rank {tuning}.")
    else:
        sentences += [
            "Unlike the published procedure, each round added a shrunken term, and each fold deflated its "
            f"own residuals. Sparsity, the ridge penalty α and the number of rounds were {tuning}.",
            "The mean of the fold models of three such splits was then condensed into sparse terms, "
            "ordered by the variance that they explain.",
        ]
    if settings.smoothness:
        sentences.append(
            f"Each factor was a sum of Gaussian bumps of {settings.smoothness:.3g} mm full width at half "
            "maximum, cut to its main lobe, which makes a term one smooth blob of rank one."
        )
    if isinstance(results.space, ConnectomeSpace):
        views = "the edges and the regions’ strengths"
        if settings.functional:
            views = "the edges, the regions’ strengths and the tangent space of the correlation matrices"
    else:
        views = "the images at several widths of smoothing, their mirror averages and their sums"
    sentences.append(
        f"The ensemble blended the mean of {settings.ensemble_members} fold models of repeated inner splits "
        f"with a dense part: ridge regression on {views}, each with a penalty from the restricted likelihood "
        "under weak priors. The blend was chosen on the inner splits. The ensemble left far outlying scans "
        "out of training, and a prediction far beyond the training range was set to that range’s end."
    )
    if results.classes:
        sentences.append(
            "These models were fitted to the classes as 0 and 1, and their scores turned into probabilities "
            "by a logistic fit within the training set. Logistic ridge regression served as the yardstick."
        )
    return sentences


def _adjustment(results: Results) -> list[str]:
    settings, sentences = results.settings, []
    if known := adjustments(results):
        sentences.append(
            f"The confounds ({listed(known)}) entered the model without penalty, and were regressed out of "
            "both the score and the scans within each training set."
        )
    if settings.site and not settings.lesions:
        final = f"at {settings.combat_strength:.0%} strength" if settings.combat_strength else "not at all"
        sentences.append(
            "Harmonisation of the sites by ComBat (Johnson et al., 2007) was learned within each training "
            "set, without the score, and used only where it lowered ridge regression’s inner "
            f"cross-validated error: in {settings.combat_folds} of {settings.folds * settings.repeats} "
            f"folds, and {final} in the model fitted to everyone."
        )
    return sentences


def _evaluation(results: Results) -> list[str]:
    settings = results.settings
    scheme = f"{'stratified ' * bool(results.classes)}{settings.folds}-fold"
    repeats = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
    sentences = [
        f"Accuracy was estimated by {'leave-one-group-out' if settings.leave_one_group_out else scheme} "
        f"cross-validation{repeats} (seed {settings.seed}), with all scaling, tuning and searching nested in "
        "it."
    ]
    if settings.groups:
        sentences.append(f"Scans of the same {settings.groups} always shared a fold.")
    if settings.score_range and not results.classes:
        sentences.append("Predictions were clipped to the range {:g} to {:g}.".format(*settings.score_range))
    if results.classes:
        sentences += [
            "The AUC counts pairs of people within a fold. A scan was called positive if its probability "
            "passed the training set’s share of positives. Confidence intervals, and the paired comparisons "
            "of models, are from a jackknife whose variance was doubled to allow for overlapping training "
            "sets."
        ]
    else:
        sentences += [
            "R² is one minus the ratio of squared out-of-fold error to variance. Confidence intervals are "
            "from a jackknife whose variance was tripled to allow for overlapping training sets.",
            "Models were compared on the same folds by the corrected resampled t-test (Nadeau and Bengio, "
            "2003).",
            f"{settings.interval_level:.0%} prediction intervals are local quantiles of other people’s "
            "out-of-fold errors, so their width follows the prediction; they carry no guarantee of coverage.",
        ]
    if results.within_sites:
        sentences.append(f"The verdict rests on the {results.measure} within sites.")
    return sentences + _significance(results)


def _significance(results: Results) -> list[str]:
    settings, sentences = results.settings, []
    if (test := results.permutation) is not None:
        shuffled = "the scores"
        if adjustments(results):
            shuffled = "the scores’ residuals from the confounds (Freedman and Lane, 1983)"
        limits = ", keeping groups together" * bool(settings.groups) + ", within sites" * bool(settings.site)
        count = counted(len(test.null_r2), "permutation")
        sentences.append(f"In every fold, {test.refitted} was refitted to {count} of {shuffled}{limits}.")
    if not results.verdict.by_permutation:
        reference = model_phrase("confounds" if adjustments(results) else "mean")
        sentences.append(
            f"We tested {model_phrase(results.predictor)} against {reference} with a modified form of the "
            "test for nested predictions (Clark and West, 2007): it is two-sided, and its variance is twice "
            "that of a jackknife over people or groups, to allow for overlapping training sets."
        )
    return sentences


def _core(results: Results) -> list[str]:
    if isinstance(results.space, ConnectomeSpace):
        sentences = [
            "A core pathway is the edges between two sets of regions, with one sign. The sets were searched "
            "for by their Bayesian evidence, allowing for overall connectivity, and Gibbs sampling gave "
            "each region its probability of belonging."
        ]
    else:
        background = "lesion size"
        if not results.settings.lesions:
            background = "overall intensity (with the images’ first principal component, if it is widespread)"
        sentences = [
            f"A core pathway is a Gaussian blob of one sign. Allowing for {background}, its place and width "
            "were searched for by their Bayesian evidence, which also gave each voxel its probability of "
            "belonging.",
        ]
        if results.settings.lesions:
            sentences.append(
                "A voxel was searched only if 10 people had a lesion there (in a small cohort, a tenth of "
                "the people and at least 4)."
            )
        else:
            sentences.append("Unless the images are signed maps, dark voxels were not searched.")
    sentences += [
        "Up to 5 pathways were admitted in turn, each by a permutation test of the largest evidence "
        "anywhere (199 shuffles of the residuals, so 0.005 is the smallest p). The search ran first with "
        "the diffuse signal whitened away, which gives focal pathways (p ≤ 0.025), and then without, which "
        "gives peaks of a diffuse signal (p ≤ 0.01). For prediction, their weights were shrunk for having "
        "been chosen.",
        f"On all scans, the search admitted {counted(len(results.core_pathways), 'pathway')}.",
    ]
    if results.core_pathways:
        sentences.append(
            "A pathway’s effect is the slope in the test folds of the like pathway that their training "
            "folds found, with a jackknife interval. A training fold’s pathway held if it followed the "
            "score in the test fold at one-sided p < 0.05."
        )
    return [
        *sentences,
        "The whole signal is shown as the ensemble’s activation pattern (Haufe et al., 2014).",
    ]


def _terms(results: Results) -> list[str]:
    if not results.pathways:
        return []
    sentence = (
        f"The {counted(len(results.pathways), 'term')} of a single SURF model fitted to all scans "
        f"(α = {results.tuning.alpha:.3g}) served prediction only"
    )
    if results.stability.n_half_samples:
        sentence += (
            f"; their stability is the selection frequency over {results.stability.n_half_samples} models "
            "fitted to random halves of the sample (Meinshausen and Bühlmann, 2010)"
        )
    return [f"{sentence}."]
