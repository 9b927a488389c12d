"""The data sets of the speed benchmark, as files that a process in any environment can read."""

import json
import re
from pathlib import Path

import numpy as np

from pipelines.accuracy.peers import Standardised
from pipelines.accuracy.tasks import Task, real_task
from surfimaging.simulate import correlated_connectomes

SIMULATED_R2 = 0.3


def simulated(n_subjects: int = 656, n_regions: int = 84) -> str:
    """The name of a simulated data set."""
    return f"{n_subjects}x{n_regions}x{n_regions}"


def write_dataset(name: str, folder: Path) -> None:
    """SURF gets the tensor as loaded. The peers get its features scaled and in column order, untimed."""
    if size := re.fullmatch(r"(\d+)x(\d+)x\d+", name):
        simulation = correlated_connectomes(int(size[1]), int(size[2]), SIMULATED_R2, seed=0)
        task = Task(simulation.X, simulation.y)
    else:
        task = real_task(name)
    data = Standardised.learn(task, np.arange(len(task.y)))
    # Every peer fits an intercept, and centring would fill in the zeros of lesion masks.
    features = (task.X[:, data.mask] * data.scale).astype(np.float32) if task.space else data.X
    folder.mkdir(parents=True)
    np.save(folder / "X.npy", task.X)
    np.save(folder / "features.npy", np.asfortranarray(features))
    np.save(folder / "y.npy", data.y.astype(np.float32))
    settings = {"scaling": task.scaling, "voxel_size": task.space.voxel_size.tolist() if task.space else None}
    (folder / "settings.json").write_text(json.dumps(settings))
