"""Fitted models as mappings of plain arrays, which travel between machines and rest on disk, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from surfimaging.estimators.scan_model import ScanModel
from surfimaging.linear_model import LinearModel
from surfimaging.models import SAVED_MODELS
from surfimaging.pathway import Pathway, pack_pathways, unpack_pathways
from surfimaging.tuning import Tuning

Outcome = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class HalfSample:
    pathways: tuple[Pathway, ...]
    selected: np.ndarray


@dataclass(frozen=True, eq=False)
class FinalModels:
    linear: dict[str, LinearModel]  # each of the saved models
    pathways: tuple[Pathway, ...]
    feature_scale: np.ndarray
    tuning: Tuning
    ridge_share: float


def pack_half_sample(model: ScanModel) -> Outcome:
    return {"selected": np.packbits(model.selected), **pack_pathways(model.pathways, model.coef.shape)}


def unpack_half_sample(outcome: Outcome, shape: tuple[int, ...]) -> HalfSample:
    selected = np.unpackbits(outcome["selected"], count=int(np.prod(shape))).view(bool).reshape(shape)
    return HalfSample(unpack_pathways(outcome, shape), selected)


def pack_final_models(fits: Mapping[str, ScanModel]) -> Outcome:
    surf, ensemble = fits["surf"], fits["ensemble"]
    outcome = pack_pathways(surf.pathways, surf.coef.shape)
    for name, model in fits.items():
        outcome |= LinearModel(model.coef, model.intercept, model.nuisance_coef).pack(name)
    outcome |= {f"tuning_{each.name}": np.asarray(getattr(surf.tuning, each.name)) for each in fields(Tuning)}
    return outcome | {"feature_scale": surf.feature_scale, "ridge_share": np.asarray(ensemble.ridge_share)}


def unpack_final_models(outcome: Outcome) -> FinalModels:
    stored = {each.name: outcome[f"tuning_{each.name}"] for each in fields(Tuning)}
    tuning: dict[str, Any] = {name: value if value.ndim else value.tolist() for name, value in stored.items()}
    return FinalModels(
        linear={name: LinearModel.unpack(outcome, name) for name in SAVED_MODELS},
        pathways=unpack_pathways(outcome, outcome["feature_scale"].shape),
        feature_scale=outcome["feature_scale"],
        tuning=Tuning(**tuning),
        ridge_share=float(outcome["ridge_share"]),
    )
