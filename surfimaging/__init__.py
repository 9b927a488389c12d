"""Predict a clinical score from brain scans with SURF, and show the pathways that carry it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surfimaging.errors import InputError

if TYPE_CHECKING:
    from surfimaging.cohort.load import load_cohort
    from surfimaging.estimators.classifiers import SURFClassifier, SURFEnsembleClassifier
    from surfimaging.estimators.ensemble import SURFEnsembleRegressor
    from surfimaging.estimators.surf import SURFRegressor
    from surfimaging.saved.model_file import load_model
    from surfimaging.solvers.path.solution import surf_path
    from surfimaging.study.run import run_study

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "SURFClassifier",
    "SURFEnsembleClassifier",
    "SURFEnsembleRegressor",
    "SURFRegressor",
    "load_cohort",
    "load_model",
    "run_study",
    "surf_path",
]

# Imported at first use, so that the command line starts at once.
_HOMES = {
    "SURFClassifier": "estimators.classifiers",
    "SURFEnsembleClassifier": "estimators.classifiers",
    "SURFEnsembleRegressor": "estimators.ensemble",
    "SURFRegressor": "estimators.surf",
    "load_cohort": "cohort.load",
    "load_model": "saved.model_file",
    "run_study": "study.run",
    "surf_path": "solvers.path.solution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
