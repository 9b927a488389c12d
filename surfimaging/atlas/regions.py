"""The regions of a connectome, in the order of its rows."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Atlas:
    """`names` are as tables spell them ("Left-Hippocampus"), `labels` as people do ("Left hippocampus")."""

    name: str  # a built-in order, the file name of a user's table, or "none"
    names: tuple[str, ...]
    labels: tuple[str, ...]
    hemispheres: tuple[str, ...]  # "L", "R", or "" for the midline and the unknown
    coordinates: np.ndarray | None = None  # (regions, 3), MNI millimetres
    freesurfer_ids: tuple[int, ...] | None = None  # built-in orders only

    def __len__(self) -> int:
        return len(self.names)
