"""The data of the page's interactive view, which templates/network.js and templates/slices.js draw."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from isal import igzip

from surfimaging.atlas.pathways import pathway_weights
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.atlas.surface import vertex_normals
from surfimaging.report.anatomy import mni_positions, pial_mesh
from surfimaging.report.figures.connectogram import ring_angles
from surfimaging.report.figures.regions import between_placed
from surfimaging.report.figures.style import SIGNED, colour_limit
from surfimaging.report.figures.volumes import OPAQUE_FROM
from surfimaging.report.gallery import leading_pathways
from surfimaging.report.grids import PictureGrid, backdrop, extreme, upright
from surfimaging.report.pathway_parts import heaviest_edges, pattern_of, searched, weights_of
from surfimaging.results import Results

MOST_EDGES = 150
# These bound the size of the page whatever the grid.
MOST_MAP_VOXELS = 1_000_000
MOST_BACKDROP_VOXELS = 5_000_000
RING_RADIUS = 75


def viewer_data(results: Results) -> dict[str, Any]:
    palette = SIGNED(np.linspace(0, 1, 255), bytes=True)[:, :3].tolist()
    if isinstance(results.space, ConnectomeSpace):
        return {"palette": palette, **_network(results, results.space)}
    return {"palette": palette, **_volumes(results, results.space)}


def _layers(results: Results) -> Iterator[tuple[str, np.ndarray]]:
    for core in results.core_pathways:
        term = core.pathway.scale, core.pathway.factors
        yield f"Core pathway {core.number}", pathway_weights(results.space, term, searched(results))
    yield "Pattern of the whole signal", pattern_of(results)
    for leading in leading_pathways(results):
        yield f"Prediction model, term {leading.number} (not a finding)", weights_of(results, leading.number)
    if results.pathways:
        yield "Prediction model, all terms (not a finding)", weights_of(results, None)


def _network(results: Results, space: ConnectomeSpace) -> dict[str, Any]:
    positions, cortex = mni_positions(space.atlas), None
    if positions is None:
        angles = ring_angles(space.atlas)
        positions = RING_RADIUS * np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])
    else:
        cortex = _cortex()
    layers = []
    for name, values in _layers(results):
        matrix = between_placed(extreme(np.atleast_3d(values), 2), positions)
        edges = [[a, b, matrix[a, b]] for a, b in heaviest_edges(matrix, MOST_EDGES).tolist()]
        layers.append({"name": name, "limit": colour_limit(matrix), "edges": edges})
    places = np.nan_to_num(positions).round(1).tolist()
    return {"labels": space.atlas.labels, "positions": places, "cortex": cortex, "layers": layers}


def _cortex() -> dict[str, str]:
    vertices, faces = pial_mesh()
    return {
        "tenths": _packed(10 * vertices, "<i2"),
        "normals": _packed(127 * vertex_normals(vertices, faces)),
        "faces": _packed(faces, "<i2"),
    }


def _volumes(results: Results, space: VolumeSpace) -> dict[str, Any]:
    layers = [_map_layer(name, values, space) for name, values in _layers(results)]
    anatomy = backdrop(results, space).coarsened(MOST_BACKDROP_VOXELS)
    tones = replace(anatomy, values=np.ceil(anatomy.values * 31) * 4)  # few levels compress well
    data = {"layers": layers, "backdrop": _grid(tones), "opaqueFrom": OPAQUE_FROM}
    if places := space.places:
        coarse = anatomy.coarsened(MOST_MAP_VOXELS)
        data["regions"] = _grid(
            replace(coarse, values=places.on_grid(coarse.values.shape, coarse.affine)), "<i2"
        )
        data["labels"] = ["", *places.labels[1:]]
    return data


def _map_layer(name: str, values: np.ndarray, space: VolumeSpace) -> dict[str, Any]:
    grid = upright(values, space.affine).cropped()
    limit, peak = colour_limit(grid.values), grid.peak()
    grid = grid.coarsened(MOST_MAP_VOXELS)
    unit = float(np.abs(grid.values).max()) / 127 or 1.0
    codes = _grid(replace(grid, values=grid.values / unit))
    return {"name": name, "limit": limit, "unit": unit, "peak": peak.tolist(), **codes}


def _grid(grid: PictureGrid, dtype: str = "i1") -> dict[str, Any]:
    geometry = {"shape": grid.values.shape, "origin": grid.origin.tolist(), "step": grid.step.tolist()}
    return {**geometry, "packed": _packed(grid.values, dtype)}


def _packed(values: np.ndarray, dtype: str = "i1") -> str:
    """Whole numbers in C order, gzipped, in base 64."""
    return base64.b64encode(igzip.compress(values.round().astype(dtype).tobytes(), 2, mtime=0)).decode()
