"""The baselines by the names that a manifest gives them."""

from collections.abc import Callable
from functools import partial

from surfimaging.baselines.base import Baseline
from surfimaging.baselines.cpm import CPMRegressor
from surfimaging.baselines.elastic_net import ElasticNetRegressor
from surfimaging.errors import InputError

_METHODS: dict[str, tuple[str, Callable[..., Baseline]]] = {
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
