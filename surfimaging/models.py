"""The one list of a study's models. Evaluation, the records, the saved model and the report all read it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StudyModel:
    name: str  # its key in metrics.json, its column in folds.tsv, and its name for `fit_models`
    label: str  # in tables and figures
    phrase: str  # in a sentence
    reads_scans: bool = True
    # A saved model is also fitted to everyone, and can be the predictor. The others are its yardsticks.
    saved: bool = False
    volumes_only: bool = False


MODELS = {
    model.name: model
    for model in (
        StudyModel("surf", "SURF", "SURF", saved=True),
        StudyModel("ensemble", "SURF ensemble", "the SURF ensemble", saved=True),
        StudyModel("ridge", "Ridge", "ridge"),
        StudyModel("core", "Core pathways", "the core model", saved=True),
        StudyModel("background", "Background alone", "the background", volumes_only=True),
        StudyModel("mean", "Training mean", "the mean", reads_scans=False),
        StudyModel("confounds", "Confounds alone", "the confounds alone", reads_scans=False),
    )
}
SAVED_MODELS = tuple(name for name, model in MODELS.items() if model.saved)


def scan_models(volumes: bool) -> tuple[str, ...]:
    """The models that every training fold fits to the scans."""
    return tuple(
        name for name, model in MODELS.items() if model.reads_scans and (volumes or not model.volumes_only)
    )
