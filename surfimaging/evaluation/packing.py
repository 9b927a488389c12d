"""Fitted models as mappings of plain arrays, which travel between machines and rest on disk, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from surfimaging.estimators.scan_model import ScanModel
from surfimaging.learned.linear_model import LinearModel
from surfimaging.learned.sites import ComBat
from surfimaging.models import SAVED_MODELS
from surfimaging.pathway import (
    CorePathway,
    Pathway,
    pack_core,
    pack_pathways,
    unpack_core,
    unpack_pathways,
)
from surfimaging.tensor import Scans
from surfimaging.tuning import Tuning

Outcome = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class FitInputs:
    """Everyone as the models of one training set read them."""

    scans: Scans  # harmonised, if `combat` helps
    coded: np.ndarray | None  # the confounds and the site
    combat: ComBat | None = None


@dataclass(frozen=True, eq=False)
class HalfSample:
    pathways: tuple[Pathway, ...]
    selected: np.ndarray


@dataclass(frozen=True, eq=False)
class FinalModels:
    linear: dict[str, LinearModel]  # each of the saved models
    pathways: tuple[Pathway, ...]
    feature_scale: np.ndarray
    core_pathways: tuple[CorePathway, ...]
    core_scale: np.ndarray
    combat: ComBat | None
    tuning: Tuning
    ridge_share: float
    wild_scans: np.ndarray  # the subjects whom the ensemble left out


def pack_half_sample(model: ScanModel) -> Outcome:
    return {"selected": np.packbits(model.selected), **pack_pathways(model.pathways, model.weights.shape)}


def unpack_half_sample(outcome: Outcome, shape: tuple[int, ...]) -> HalfSample:
    selected = np.unpackbits(outcome["selected"], count=int(np.prod(shape))).view(bool).reshape(shape)
    return HalfSample(unpack_pathways(outcome, shape), selected)


def pack_core_of(core: ScanModel) -> Outcome:
    return pack_core([each for each in core.pathways if isinstance(each, CorePathway)], core.weights.shape)


def pack_final_models(fits: Mapping[str, ScanModel], combat: ComBat | None) -> Outcome:
    surf, core = fits["surf"], fits["core"]
    outcome = pack_pathways(surf.pathways, surf.weights.shape) | pack_core_of(core)
    for name in SAVED_MODELS:
        outcome |= fits[name].linear.pack(name)
    outcome |= {f"tuning_{name}": np.asarray(value) for name, value in vars(surf.tuning).items()}
    outcome["wild_scans"] = np.array(fits["ensemble"].wild_scans, dtype=int)
    outcome |= {"feature_scale": surf.feature_scale, "core_scale": core.feature_scale}
    return (
        outcome
        | {"ridge_share": np.asarray(fits["ensemble"].ridge_share)}
        | (combat.pack() if combat else {})
    )


def unpack_final_models(outcome: Outcome) -> FinalModels:
    stored = {each.name: outcome[f"tuning_{each.name}"] for each in fields(Tuning)}
    tuning: dict[str, Any] = {name: value if value.ndim else value.tolist() for name, value in stored.items()}
    shape = outcome["feature_scale"].shape
    return FinalModels(
        linear={name: LinearModel.unpack(outcome, name) for name in SAVED_MODELS},
        pathways=unpack_pathways(outcome, shape),
        feature_scale=outcome["feature_scale"],
        core_pathways=unpack_core(outcome, shape),
        core_scale=outcome["core_scale"],
        combat=ComBat.unpack(outcome),
        tuning=Tuning(**tuning),
        ridge_share=float(outcome["ridge_share"]),
        wild_scans=outcome["wild_scans"],
    )
