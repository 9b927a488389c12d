"""The cases of the benchmark, and what one trial of each measures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from pipelines.finding import peers
from pipelines.finding.planting import Planted, cohort, connectomes, plant_blocks, plant_site, shuffled
from surfimaging import SURFRegressor
from surfimaging.atlas.space import VolumeSpace

NAMED = 0.8  # the probability from which a region of a focal pathway counts as named
NEAR_MM = 20.0
Plant = Callable[[np.random.Generator], Planted]


@dataclass(frozen=True)
class Section:
    """`measure` takes a case, a method and a seed."""

    cases: list[str]
    methods: list[str]
    measure: Callable[[str, str, int], dict[str, Any]]
    trials: int


def _blocks(source: str, people: int, *shares: float, **options: Any) -> Plant:
    def plant(rng: np.random.Generator) -> Planted:
        X = connectomes(source, people, rng)
        return plant_blocks(X, rng, *shares, uneven=bool(rng.integers(2)), **options)

    return plant


BLOCKS: dict[str, Plant] = {
    "hcp-like 656": _blocks("hcp-like", 656, 0.5),
    "hcp-like 656, diffuse": _blocks("hcp-like", 656, 0.25, 0.25),
    "hcp-like 250": _blocks("hcp-like", 250, 0.5),
    "hcp-like 656, overlap": _blocks("hcp-like", 656, 0.5, overlap=3),
    "hcp-like 656, skewed": _blocks("hcp-like", 656, 0.5, skewed=True),
    "hcp-like 656, unscaled": _blocks("hcp-like", 656, 0.5, z_scored=False),
    "abide871 656": _blocks("abide871", 656, 0.5),
    "abide871 656, diffuse": _blocks("abide871", 656, 0.25, 0.25),
    "abide871 250": _blocks("abide871", 250, 0.5),
    "hcp200 200": _blocks("hcp200", 200, 0.5),
}
NULLS: dict[str, Plant] = {
    "noise, hcp200": _blocks("hcp200", 200),
    "skewed noise, hcp200": _blocks("hcp200", 200, skewed=True),
    "noise, abide871 250": _blocks("abide871", 250),
    "shuffled, nki196": partial(shuffled, "nki196/study.toml"),
    "shuffled, parkinson74": partial(shuffled, "parkinson74/study.toml"),
    "diffuse, hcp200": _blocks("hcp200", 200, 0.0, 0.4),
    "diffuse, abide871 400": _blocks("abide871", 400, 0.0, 0.4),
    "size, soop 300": partial(plant_site, people=300, site=0.0, size=0.4),
    "size and skewed noise, soop 300": partial(plant_site, people=300, site=0.0, size=0.4, skewed=True),
}
SITES: dict[str, Plant] = {
    f"soop {people}": partial(plant_site, people=people, site=0.25, size=0.15) for people in (944, 300)
}
REAL = [
    *(f"{name}/study" for name in ("hcp200", "nki196", "pixar155", "abide871", "parkinson74", "ms143")),
    *("pixar155/study_tom", "abide871/study_autism", "pet192/study", "pet192/study_alzheimer", "soop/study"),
]


def _fit(planted: Planted, procedure: str = "core", seed: int = 0) -> SURFRegressor:
    scaling = "feature" if planted.voxel_size is None else "global"
    model = SURFRegressor(
        procedure=procedure, scaling=scaling, voxel_size=planted.voxel_size, random_state=seed
    )
    return model.fit(planted.X, planted.y)


def _named_regions(pathways: list[Any]) -> set[int]:
    return {int(at) for each in pathways for at in np.flatnonzero(sum(each.probabilities[:2]) > NAMED)}


def name_regions(case: str, method: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    planted = BLOCKS[case](rng)
    if method == "core":
        named = {
            "": _named_regions([each for each in _fit(planted).pathways_ if getattr(each, "focal", False)])
        }
    elif method == "tuned":
        weights = _fit(planted, "tuned").weights_
        named = {"": set(np.concatenate(np.nonzero(weights)).tolist())}
    else:
        ends = np.array(np.triu_indices(planted.X.shape[1], 1))
        masks = peers.PEERS[method](planted.X[:, *ends], planted.y, rng)
        named = {setting: set(ends[:, mask].ravel().tolist()) for setting, mask in masks.items()}
    counts = [[len(each & planted.regions), len(each - planted.regions)] for each in named.values()]
    return {"settings": list(named), "counts": counts, "planted": len(planted.regions)}


def raise_alarm(case: str, method: str, seed: int) -> dict[str, Any]:
    pathways: list[Any] = _fit(NULLS[case](np.random.default_rng(seed))).pathways_
    return {"any": bool(pathways), "focal": any(each.focal for each in pathways)}


def locate_site(case: str, method: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    planted, count = SITES[case](rng), None
    if method == "voxel-wise":
        weights = peers.voxel_wise(planted.X, planted.y, rng)
    else:
        model = _fit(planted, method)
        weights, count = np.abs(model.weights_) * planted.X.any(axis=0), len(model.pathways_)
    if not weights.any():
        return {"pathways": count, "peak": None, "near": None}
    assert planted.centre is not None
    voxels = np.moveaxis(np.indices(weights.shape), 0, -1)
    distances = np.linalg.norm(voxels - planted.centre, axis=-1) * planted.voxel_size
    near = weights[distances <= NEAR_MM].sum() / weights.sum()
    return {"pathways": count, "peak": distances.flat[weights.argmax()], "near": near}


def replicate(case: str, method: str, seed: int) -> dict[str, Any]:
    """Fit to one half, with two seeds, and test each pathway's part of the score in the other half."""
    real = cohort(f"{case}.toml")
    X, order = np.asarray(real.X), np.random.default_rng(seed // 2).permutation(len(real.y))
    train, test = np.array_split(order, 2)[:: 1 if seed % 2 else -1]
    size = real.space.voxel_size if isinstance(real.space, VolumeSpace) else None
    models = [
        SURFRegressor(procedure="core", scaling=real.scaling, voxel_size=size, random_state=state).fit(
            X[train], real.y[train]
        )
        for state in ((0, 1) if size is None else (0,))
    ]
    usable = np.ptp(X[train], axis=0) > 0
    scale = usable / (np.where(usable, X[train].std(axis=0), 1.0) if real.scaling == "feature" else 1.0)
    tests = [
        stats.pearsonr(np.tensordot(X[test], each.dense() * scale, scale.ndim), real.y[test])
        for each in models[0].pathways_
    ]
    weighted, total = (models[0].weights_ != 0) & usable, usable.sum() / (2 if size is None else 1)
    first, second = (_named_regions(models[at].pathways_ if size is None else []) for at in (0, -1))
    return {
        "pathways": len(tests),
        "held": sum(each.statistic > 0 and each.pvalue < 0.05 for each in tests),
        "covered": weighted.sum() / total,
        "agreeing": 2 * len(first & second),
        "named": len(first) + len(second),
    }


SECTIONS = {
    "blocks": Section(list(BLOCKS), ["core", "tuned", *peers.PEERS], name_regions, 10),
    "nulls": Section(list(NULLS), ["core"], raise_alarm, 100),
    "sites": Section(list(SITES), ["core", "tuned", "voxel-wise"], locate_site, 10),
    "halves": Section(REAL, ["core"], replicate, 4),
}
