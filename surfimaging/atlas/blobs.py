"""Where a pathway lies in a volume, in the terms of a sentence."""

from dataclasses import dataclass

import numpy as np

from surfimaging.atlas.pathways import pathway_weights
from surfimaging.atlas.space import VolumeSpace
from surfimaging.pathway import Pathway

LEAST_SHARE = 0.1  # of the blob's volume, for a place to be mentioned
MOST_NEIGHBOURS = 2


@dataclass(frozen=True)
class Blob:
    """The part of a pathway that has at least half of its largest weight."""

    peak: tuple[float, float, float]  # millimetres
    volume_ml: float
    place: str = ""  # as a title: "Left putamen". Empty if nothing names the blob
    where: str = ""  # for a sentence: "in the left putamen, reaching into the left pallidum"


def describe_blob(space: VolumeSpace, pathway: Pathway, mask: np.ndarray) -> Blob:
    sizes = np.abs(pathway_weights(space, (pathway.scale, pathway.factors), mask))
    if not sizes.any():  # the mask hides all of it
        sizes = np.abs(pathway.dense())
    body = np.argwhere(sizes >= sizes.max() / 2)
    points, weights = space.to_world(body), sizes[tuple(body.T)]
    # A flat top has many peaks: take the one in the middle.
    tops = points[weights >= weights.max() * (1 - 1e-9)]
    peak = tops[np.linalg.norm(tops - tops.mean(axis=0), axis=1).argmin()]
    x, y, z = peak.round(1).tolist()
    volume_ml = float(len(body) * space.voxel_size.prod() / 1000)
    if (places := space.places) is None:
        return Blob((x, y, z), volume_ml)
    at_peak, shares = int(places.at(peak)), np.bincount(places.at(points)) / len(points)
    others = [
        int(code)
        for code in np.argsort(-shares, kind="stable")
        if code not in (0, at_peak) and shares[code] >= LEAST_SHARE
    ][:MOST_NEIGHBOURS]
    neighbours = " and ".join(places.phrase(code) for code in others)
    if at_peak:
        reach = f", reaching into {neighbours}" if others else ""
        return Blob((x, y, z), volume_ml, places.labels[at_peak], f"in {places.phrase(at_peak)}{reach}")
    if others:
        return Blob((x, y, z), volume_ml, f"Beside {places.phrase(others[0])}", f"beside {neighbours}")
    return Blob((x, y, z), volume_ml)
