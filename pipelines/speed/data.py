"""The data sets of the speed benchmark, as files that a process in any environment can read."""

import json
import re
from pathlib import Path

import numpy as np

from pipelines.accuracy.peers import Standardised
from pipelines.accuracy.tasks import Task, real_task
from pipelines.benchmark_support import cohort_file
from surfimaging.simulate import correlated_connectomes

SIMULATED_R2 = 0.3
_SIMULATED = re.compile(r"(\d+)x(\d+)x\d+")
_SIMULATED_MANIFEST = """\
simulated = true

[participants]
table = "participants.tsv"
target = "score"

[connectomes]
stack = "scans.npy"
atlas = "regions.txt"
"""


def simulated(n_subjects: int = 656, n_regions: int = 84) -> str:
    """The name of a simulated data set."""
    return f"{n_subjects}x{n_regions}x{n_regions}"


def write_dataset(name: str, folder: Path) -> None:
    """SURF gets the tensor as loaded. The peers get its features scaled and in column order, untimed."""
    if size := _SIMULATED.fullmatch(name):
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


def write_study(name: str, folder: Path) -> Path:
    """The manifest of a real cohort, of one of its variants, or of a simulated data set."""
    if name in ("hcp200", "soop"):
        return cohort_file(f"{name}/study.toml")
    folder.mkdir(exist_ok=True)
    if size := _SIMULATED.fullmatch(name):
        simulation = correlated_connectomes(int(size[1]), int(size[2]), SIMULATED_R2, seed=0)
        np.save(folder / "scans.npy", simulation.X)
        rows = "".join(f"{number}\t{score}\n" for number, score in enumerate(simulation.y))
        (folder / "participants.tsv").write_text(f"participant_id\tscore\n{rows}")
        (folder / "regions.txt").write_text("".join(f"region{number}\n" for number in range(int(size[2]))))
        text = _SIMULATED_MANIFEST
    else:
        cohort, variant = name.split("-")
        source = cohort_file(f"{cohort}/study.toml")
        text = re.sub(
            r'((?:table|files|stack) = ")', rf"\g<1>{source.parent.as_posix()}/", source.read_text()
        )
        text = {
            "1mm": re.sub("voxel_size.*", "", text),
            "permuted": f"{text}[evaluation]\npermutations = 1000\n",
        }[variant]
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"
