"""People whom a saved model has not seen: their predictions, and what to doubt in them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from surfimaging.cohort.load import Cohort
from surfimaging.cohort.recipe import Recipe
from surfimaging.errors import Finding, InputError
from surfimaging.saved.model import Inputs, ModelHeader, SavedModel
from surfimaging.wording import count, some


def recipe_of(header: ModelHeader, model_path: Path) -> Recipe:
    try:
        return Recipe.from_json(header.recipe)
    except ValueError as error:
        raise InputError(f"{model_path}: {error}") from None


def own_confounds(header: ModelHeader) -> tuple[str, ...]:
    """The confounds but the site, which may be unknown."""
    return tuple(name for name in (header.confounds.names if header.confounds else ()) if name != header.site)


@dataclass(frozen=True, eq=False)
class NewPeople:
    saved: SavedModel
    cohort: Cohort
    confounds: pd.DataFrame  # with the site, which is "" where unknown
    inputs: Inputs

    @classmethod
    def of(cls, saved: SavedModel, cohort: Cohort, source: Path, site: str | None = None) -> "NewPeople":
        """`site` is everyone's site, for a cohort that does not say."""
        header = saved.header
        if site is not None and header.site is None:
            raise InputError("The model's study had no site. Leave --site out.")
        if site is not None and cohort.sites is not None:
            raise InputError(f"{source}: its table already gives each person's site. Leave --site out.")
        confounds = pd.DataFrame(cohort.confounds, index=range(len(cohort.ids)), copy=True)
        if header.site is not None:
            confounds[header.site] = (site or "") if cohort.sites is None else cohort.sites
        try:
            return cls(saved, cohort, confounds, saved.prepare(cohort.X, confounds))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def table(self, model: str) -> pd.DataFrame:
        saved, header = self.saved, self.saved.header
        predicted = saved.predict_prepared(self.inputs, model)
        table = pd.DataFrame({"participant_id": self.cohort.ids, "predicted": predicted})
        if header.classes is None:
            table["lower"], table["upper"] = saved.bounds(predicted, model)
        else:
            table["predicted"], table["probability"] = (predicted > header.prevalence).astype(int), predicted
            table["predicted_class"] = np.array(header.classes)[table["predicted"]]
        # SURF's terms explain only its own prediction; core pathways are findings in themselves.
        prefixes = {"surf": "pathway"} if model == "surf" else {}
        prefixes |= {"core": "core_pathway"} if saved.core_pathways else {}
        for name, prefix in prefixes.items():
            for number, scores in enumerate(saved.pathway_scores(self.inputs.scans, name).T, start=1):
                table[f"{prefix}_{number}"] = scores
        return table

    def findings(self, model: str) -> tuple[Finding, ...]:
        """The loader warns of scans unlike the training data; the others are of what only the model knows."""
        doubts = [
            *self._odd_confounds(),
            *self._unseen_sites(),
            *self._wild_scans(model),
            *self._weak_model(),
        ]
        return (*self.cohort.findings, *(Finding("warning", *doubt) for doubt in doubts))

    def _odd_confounds(self) -> list[tuple[str, str]]:
        header, doubts = self.saved.header, []
        for column in header.confounds.columns if header.confounds else ():
            values = self.confounds[column.name]
            rows = np.flatnonzero(column.unusual(values))
            if len(rows) and column.name != header.site:
                named = some(f"{self.cohort.ids[row]} ({values.iloc[row]})" for row in rows)
                message = (
                    f"The {column.name} of {named} is unlike the training data, where it was "
                    f"{column.usual}. Their predictions and intervals may not hold."
                )
                doubts.append(("unusual-confound", message))
        return doubts

    def _unseen_sites(self) -> list[tuple[str, str]]:
        if (column := self.saved.header.site_column) is None:
            return []
        sites = self.confounds[column.name]
        unseen = sites[column.unusual(sites)]
        if unseen.empty:
            return []
        names = some(site or "none given" for site in sorted(set(unseen)))
        advice = f" If it is one of them, give it in a column '{column.name}'." * (unseen == "").any().item()
        message = (
            f"The model has not seen the site of {count(len(unseen), 'scan')} ({names}). Such scans are not "
            "harmonised, and the site's own effect on the score is taken to be the training average. "
            f"The predictions may be shifted, and surer than they should be. The model knows "
            f"{some(column.shares)}.{advice}"
        )
        return [("unseen-site", message)]

    def _wild_scans(self, model: str) -> list[tuple[str, str]]:
        linear = self.saved.models[model]
        rows = np.flatnonzero(linear.wild(linear.scan_scores(self.inputs.scans)))
        message = (
            f"The scan of {some(self.cohort.ids[row] for row in rows)} is far from all training scans, "
            "so it was given the nearest score seen in training. Look at it before using its prediction."
        )
        return [("wild-scan", message)] if len(rows) else []

    def _weak_model(self) -> list[tuple[str, str]]:
        header, doubts = self.saved.header, []
        if header.simulated:
            doubts.append(("simulated-model", "The model was fitted to simulated data."))
        if not header.supported:
            message = f"The study behind this model found no evidence that the scans predict {header.target}."
            doubts.append(("unsupported-model", message))
        return doubts
