"""The baselines by the names that a manifest gives them."""

from collections.abc import Callable
from functools import partial

from surfimaging.baselines.acs import ACSRegressor
from surfimaging.baselines.base import Baseline
from surfimaging.baselines.cp import GLTRMRegressor, OrTRRRegressor
from surfimaging.baselines.cpm import CPMRegressor
from surfimaging.baselines.elastic_net import ElasticNetRegressor
from surfimaging.baselines.remurs import RemursRegressor
from surfimaging.errors import InputError

_METHODS: dict[str, tuple[str, Callable[..., Baseline]]] = {
    "acs": ("ACS", ACSRegressor),
    "remurs": ("Remurs", RemursRegressor),
    "ortrr": ("orTRR", OrTRRRegressor),
    "gltrm": ("GLTRM", GLTRMRegressor),
    "cpm": ("CPM", CPMRegressor),
    "lasso": ("Lasso", partial(ElasticNetRegressor, l1_ratio=1.0)),
    "elastic_net": ("Elastic net", ElasticNetRegressor),
}
BASELINES = tuple(_METHODS)
LABELS = {name: label for name, (label, _) in _METHODS.items()}


def make_baseline(name: str, *, scaling: str = "feature", random_state: int = 0) -> Baseline:
    """The named method with its own cross-validated tuning."""
    if name not in _METHODS:
        raise InputError(f"There is no baseline named {name!r}. Choose from {', '.join(BASELINES)}.")
    return _METHODS[name][1](scaling=scaling, random_state=random_state)
