"""The figures of a validation. The model is fixed, so their intervals hold only the chance of who came."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surfimaging.atlas.blobs import describe_blob
from surfimaging.atlas.space import Space, VolumeSpace
from surfimaging.evaluation.by_site import centred_within, class_site_table, site_table, varies_within
from surfimaging.evaluation.class_scores import auc_gain, class_score
from surfimaging.evaluation.replication import Association, with_curves
from surfimaging.evaluation.scores import jackknife_means, score, standard_error, t_interval, two_sided_p
from surfimaging.evaluation.verdict import SIGNIFICANCE
from surfimaging.learned.confounds import ConfoundCoding
from surfimaging.models import MODELS
from surfimaging.pathway import CorePathway
from surfimaging.report.validation import CoreCheck
from surfimaging.report.wording import listed, p_equals
from surfimaging.results import ClassScore, Comparison, Estimate, Score, Verdict, interval_words
from surfimaging.study.applying.new_people import NewPeople, own_confounds
from surfimaging.tensor import inner_products
from surfimaging.wording import some

_NO_INFLATION = 1.0
_NAMED_REGIONS = 3


@dataclass(frozen=True, eq=False)
class Scoring:
    people: NewPeople
    predictor: str
    units: np.ndarray  # scans with the same number are not independent

    @property
    def y(self) -> np.ndarray:
        return self.people.cohort.y

    @cached_property
    def sites(self) -> np.ndarray | None:
        """None unless there are sites to tell apart."""
        sites = self.people.cohort.sites
        return None if sites is None or len(set(sites)) < 2 else np.where(sites == "", "none given", sites)

    @cached_property
    def predictions(self) -> dict[str, np.ndarray]:
        """By model, the predictor first. The last one needs no scans, unless the model file lacks it."""
        saved, inputs = self.people.saved, self.people.inputs
        predicted = {
            name: saved.predict_prepared(inputs, name) for name in {self.predictor: 0, **saved.models}
        }
        if (without := saved.predict_without_scans(inputs)) is not None:
            predicted["confounds" if saved.header.confounds else "mean"] = without
        return predicted

    @property
    def reference(self) -> str | None:
        return next((name for name in self.predictions if not MODELS[name].reads_scans), None)

    @cached_property
    def scores(self) -> dict[str, Score]:
        return {
            name: score(self.y, each[None], self.units, _NO_INFLATION)
            for name, each in self.predictions.items()
        }

    @cached_property
    def class_scores(self) -> dict[str, ClassScore]:
        return {name: self._class_score(name) for name in self.predictions if self._prevalence is not None}

    @cached_property
    def within_sites(self) -> dict[str, Estimate]:
        if (sites := self.sites) is None or not varies_within(self.y, sites):
            return {}
        if self._prevalence is not None:
            blocks = np.unique(sites, return_inverse=True)[1]
            return {name: self._class_score(name, blocks).auc for name in self.predictions}
        y = centred_within(self.y, sites)
        return {
            name: score(y, centred_within(each[None], sites), self.units, _NO_INFLATION).r2
            for name, each in self.predictions.items()
        }

    def by_site(self) -> pd.DataFrame | None:
        predicted = self.predictions[self.predictor]
        if self.sites is None:
            return None
        if self._prevalence is None:
            return site_table(self.y, predicted, self.sites)
        return class_site_table(self.y, predicted, self._prevalence, self.sites)

    def comparisons(self) -> tuple[Comparison, ...]:
        """The predictor against the model without scans, by a paired jackknife."""
        if self.reference is None:
            return ()
        y, model, reference = self.y, self.predictions[self.predictor], self.predictions[self.reference]
        gain, p_value = self._mean(((reference - y) ** 2 - (model - y) ** 2) / y.var())
        in_auc = None
        if self._prevalence is not None:
            in_auc, p_value = auc_gain(y, model[None], reference[None], self.units, inflation=_NO_INFLATION)
        return (Comparison(self.predictor, self.reference, gain, p_value, in_auc),)

    def calibration(self) -> tuple[Estimate, Estimate | None]:
        """The bias and the slope."""
        predicted = self.predictions[self.predictor]
        return self._mean(predicted - self.y)[0], Association.beyond(
            [], predicted, self.y, self.units
        ).slope()

    def core_checks(self) -> tuple[CoreCheck, ...]:
        saved, space, checks = self.people.saved, self.people.cohort.space, []
        if saved.core_scale is None or not saved.core_pathways:
            return ()
        scans, linear = self.people.inputs.scans, saved.models["core"]
        scores = saved.pathway_scores(scans, "core")
        covariates = [self._adjustments]
        if isinstance(space, VolumeSpace):
            # The model may give size little weight, and size may still be all that counts in this cohort.
            totals = inner_products(linear.prepare(scans), np.ones(saved.mean_scan.shape))
            covariates += [with_curves(totals), linear.scan_scores(scans) - scores.sum(axis=1)]
        for number, (pathway, values) in enumerate(zip(saved.core_pathways, scores.T, strict=True), start=1):
            found = Association.beyond(covariates, values, self.y, self.units)
            slope = found.slope()
            p_value = found.p_value() if found.testable and slope else None
            checks.append(
                CoreCheck(
                    number=number,
                    place=_place(space, pathway, saved.core_scale != 0),
                    focal=pathway.focal,
                    sign=pathway.sign,
                    effect=slope and _times(slope, pathway.sign * values.std()),
                    p_value=p_value,
                    holds=p_value is not None and p_value < SIGNIFICANCE,
                )
            )
        return tuple(checks)

    def verdict(self, n_in_training: int) -> Verdict:
        """The scans' part must follow the score beyond confounds and sites, and the model must be of use."""
        header, linear = self.people.saved.header, self.people.saved.models[self.predictor]
        from_scans = linear.complete(linear.scan_scores(self.people.inputs.scans), None)
        one_sided = Association.beyond([self._adjustments], from_scans, self.y, self.units).p_value()
        p_value = min(1.0, 2 * one_sided)
        follows, useful = p_value <= SIGNIFICANCE, self._beats_references()
        beyond = " beyond the confounds" if own_confounds(header) else ""
        beyond += "" if self.sites is None else " within sites"
        if n_in_training:
            headline = f"No independent validation: {n_in_training:,} of these scans trained the model."
        elif not follows:
            headline = f"No evidence that the model predicts {header.target}{beyond} in this cohort."
        elif useful:
            headline = f"The model predicts {header.target}{beyond} in this cohort."
        else:
            headline = f"The predictions follow {header.target} here, but do no better than a plain guess."
        outcome = "follows" if follows else "is not shown to follow"
        test = f"What it reads from the scans {outcome} the outcome{beyond} (p {p_equals(p_value)})."
        return Verdict(follows and useful and not n_in_training, headline, f"{self._accuracy_words()} {test}")

    def _accuracy(self, model: str) -> Estimate:
        return self.class_scores[model].auc if self.class_scores else self.scores[model].r2

    def _beats_references(self) -> bool:
        """It must beat chance, or this cohort's own mean, and the model without scans; also within sites."""
        pooled = {name: self._accuracy(name) for name in self.scores}
        for figures in filter(None, (pooled, self.within_sites)):
            rivals = [figures[self.reference].value] if self.reference else []
            if figures[self.predictor].value <= max([0.5 if self.class_scores else 0.0, *rivals]):
                return False
        return True

    def _accuracy_words(self) -> str:
        header, measure = self.people.saved.header, "AUC" if self.class_scores else "R²"
        whole = self._accuracy(self.predictor)
        known = f" with {listed(header.confounds.names)}" if header.confounds else ""
        words = (
            f"In {len(self.y):,} scans, {MODELS[self.predictor].phrase}{known} reaches "
            f"{measure} = {whole.value:z.2f} (95% interval {interval_words(whole)})."
        )
        if header.classes:
            words += f" The class to detect is {header.classes[1]}, with {int(self.y.sum()):,} of the scans."
        if own_confounds(header) and self.reference:
            words += f" Without the scans, the {measure} is {self._accuracy(self.reference).value:z.2f}."
        elif own_confounds(header):
            words += " This model file is too old to say what the confounds alone reach."
        if within := self.within_sites.get(self.predictor):
            words += (
                f" Within sites, the model's {measure} is {within.value:z.2f} ({interval_words(within)})."
            )
        return words

    @property
    def _prevalence(self) -> float | None:
        return self.people.saved.header.prevalence

    def _class_score(self, model: str, blocks: np.ndarray | int = 0) -> ClassScore:
        assert self._prevalence is not None
        return class_score(
            self.y, self.predictions[model][None], self._prevalence, self.units, blocks, _NO_INFLATION
        )

    @cached_property
    def _adjustments(self) -> np.ndarray | None:
        """The confounds and sites as this cohort has them, with the categories that the model never saw."""
        table = self.people.confounds[list(own_confounds(self.people.saved.header))]
        columns = [ConfoundCoding.learn(table).encode(table)] if len(table.columns) else []
        columns += [] if self.sites is None else [self.sites[:, None] == np.unique(self.sites)]
        return np.hstack(columns) if columns else None

    def _mean(self, values: np.ndarray) -> tuple[Estimate, float]:
        means = jackknife_means(values, self.units)
        error, freedom = standard_error(means[1:], _NO_INFLATION), len(means) - 2
        return t_interval(means[0], error, freedom), two_sided_p(means[0], error, freedom)


def _times(estimate: Estimate, factor: float) -> Estimate:
    lower, upper = sorted([float(estimate.lower * factor), float(estimate.upper * factor)])
    return Estimate(float(estimate.value * factor), lower, upper)


def _place(space: Space, pathway: CorePathway, mask: np.ndarray) -> str:
    if isinstance(space, VolumeSpace):
        blob = describe_blob(space, pathway, mask)
        return f"{blob.where} at ({', '.join(f'{at:z.0f}' for at in blob.peak)}) mm".strip()
    ends = []
    for factor, chances in zip(pathway.factors[:2], pathway.probabilities, strict=False):
        surest = (row for row in np.argsort(-chances, kind="stable") if factor[row])
        ends.append(some((space.atlas.labels[row] for row in surest), _NAMED_REGIONS))
    views = some(space.views[view] for view in np.flatnonzero(pathway.factors[2])) if space.views else ""
    return " ↔ ".join(ends) + f", in {views}" * bool(views)
