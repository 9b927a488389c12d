"""The regions of a connectome, in the order of its rows."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from surfimaging.atlas.anatomy import CORTEX, REGIONS, packaged_array
from surfimaging.errors import InputError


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


_LEFT_CORTEX = tuple(1000 + number for number in CORTEX)
_RIGHT_CORTEX = tuple(2000 + number for number in CORTEX)
# Thalamus, caudate, putamen, pallidum, hippocampus, amygdala, accumbens.
_LEFT_NUCLEI = (10, 11, 12, 13, 17, 18, 26)
_RIGHT_NUCLEI = (49, 50, 51, 52, 53, 54, 58)
_LEFT_CEREBELLUM, _RIGHT_CEREBELLUM = 8, 47
_LEFT_VENTRAL_DC, _RIGHT_VENTRAL_DC = 28, 60

_MRTRIX = (*_LEFT_CORTEX, _LEFT_CEREBELLUM, *_LEFT_NUCLEI, *_RIGHT_NUCLEI, *_RIGHT_CORTEX, _RIGHT_CEREBELLUM)
_ORDERS = {
    "dk84-mrtrix": _MRTRIX,
    "dk84-ventraldc": (
        *(*_LEFT_CORTEX, *_LEFT_NUCLEI, _LEFT_VENTRAL_DC),
        *(*_RIGHT_CORTEX, *_RIGHT_NUCLEI, _RIGHT_VENTRAL_DC),
    ),
    "dk84-freesurfer": tuple(sorted(_MRTRIX)),
    "dk68": (*_LEFT_CORTEX, *_RIGHT_CORTEX),
}
BUILT_IN_ATLASES = tuple(_ORDERS)

_SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}


def builtin_atlas(name: str) -> Atlas:
    """One of `BUILT_IN_ATLASES`, with each region's centroid and FreeSurfer id."""
    if name not in _ORDERS:
        raise InputError(f"There is no built-in atlas {name!r}. Choose one of: {', '.join(_ORDERS)}.")
    ids = _ORDERS[name]
    centroids = dict(zip(packaged_array("volume", "ids"), packaged_array("volume", "centroids"), strict=True))
    return Atlas(
        name=name,
        names=tuple(REGIONS[id_].name for id_ in ids),
        labels=tuple(REGIONS[id_].label for id_ in ids),
        hemispheres=tuple(REGIONS[id_].hemisphere for id_ in ids),
        coordinates=np.array([centroids[id_] for id_ in ids]),
        freesurfer_ids=ids,
    )


def numbered_atlas(n_regions: int) -> Atlas:
    """Regions known only by their row, counted from 1."""
    names = tuple(f"Region {row}" for row in range(1, n_regions + 1))
    return Atlas("none", names, names, ("",) * n_regions)


def find_region(text: str, atlas: Atlas) -> int | None:
    """The row of the region that `text` names, or None if it names none or several."""
    matches = [row for row, name in enumerate(atlas.names) if name == text.strip()]
    if not matches:
        wanted = _identity(text)
        matches = [row for row, name in enumerate(atlas.names) if _identity(name) == wanted]
    return matches[0] if len(matches) == 1 else None


def desikan_ids(atlas: Atlas) -> np.ndarray | None:
    """Each region's FreeSurfer id or 0, if the atlas holds the whole Desikan-Killiany cortex, once.

    Other parcellations share some of its names, but not their borders.
    """
    ids = np.array([found if isinstance(found := _identity(name), int) else 0 for name in atlas.names])
    return ids if sorted(ids[ids >= 1000]) == list(_ORDERS["dk68"]) else None


@cache
def _identity(text: str) -> int | tuple[str, ...]:
    """What all spellings of a region share: its FreeSurfer id, or else its side and its other words."""
    words = [word for word in re.split(r"[\W_]+", text.casefold()) if word not in ("", "ctx")]
    side = ""
    for end in (0, -1):
        if len(words) > 1 and not side and words[end] in _SIDES:
            side = _SIDES[words.pop(end)]
    return _freesurfer_ids().get((side, "".join(words)), (side, *words))


@cache
def _freesurfer_ids() -> dict[tuple[str, str], int]:
    return {
        (region.hemisphere, re.sub(r"\W", "", spelling.casefold())): id_
        for id_, region in REGIONS.items()
        for spelling in region.spellings
    }
