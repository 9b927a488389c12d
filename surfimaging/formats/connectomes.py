"""One person's connectome, from any format that can hold one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import reading
from surfimaging.formats.interface import Format, ReadOptions
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.matrix_files import text_matrix
from surfimaging.formats.matrix_files.container import Container, Variable
from surfimaging.formats.matrix_files.edge_vectors import edge_places, side_of
from surfimaging.formats.matrix_files.labels import NAME_VARIABLES, has_two_lists, labels_of
from surfimaging.formats.raw_matrix import EdgeList, Graph, Matrix, Raw, choose_measure
from surfimaging.formats.registry import identify, open_container, read_sheets
from surfimaging.formats.table_files import delimited

WANTED = "a connectivity matrix"


def read_connectome(path: Path, key: str | None, options: ReadOptions) -> Raw:
    found = identify(path)
    if container := open_container(path, found):
        return _from_arrays(container, key, options)
    if graph := _read_graph(path, found):
        measure = choose_measure(path, list(graph.measures), key)
        weights = np.ones(len(graph.starts)) if measure is None else graph.measures[measure]
        return EdgeList(str(path), graph.starts, graph.ends, weights, graph.nodes)
    if found is delimited.FORMAT and (plain := text_matrix.plain_matrix(path, options)) is not None:
        return Matrix(str(path), plain)
    return text_matrix.from_sheets(
        path, read_sheets(path, replace(options, comments=True), WANTED), key, options
    )


def matrix_keys(path: Path) -> list[str]:
    """What `key` can choose from in one person's file."""
    found = identify(path)
    if container := open_container(path, found):
        return _matrix_names(container)
    if graph := _read_graph(path, found):
        return list(graph.measures)
    return text_matrix.edge_measures(read_sheets(path, ReadOptions(comments=True), WANTED)[0].rows[0])


def _read_graph(path: Path, found: Format) -> Graph | None:
    with reading(path, found.name):
        return found.graph(path) if found.graph else None


def _from_arrays(container: Container, key: str | None, options: ReadOptions) -> Matrix:
    path, variables = container.path, container.variables
    vectors = [
        name for name in variables if _is_vector(variables[name]) and not name.endswith(NAME_VARIABLES)
    ]
    name = container.choose(key, _matrix_names(container) or vectors, "square matrix")
    container.require_plain(name)
    variable = variables[name]
    if name in vectors:
        places = edge_places(variable.size, options.edge_order, str(path))
        values = container.load(name).ravel()[places]
    elif _is_matrix(container, variable):
        require_within(MAX_REGIONS + 1, max(variable.shape, default=0), "rows", path)
        values = np.squeeze(container.load(name))
    else:
        raise InputError(f"{path}: {container.describe(name)} is not a square matrix.{_other_use(variable)}")
    with reading(path, container.form):
        return labels_of(container, name, values.shape).matrix(str(path), values)


def _other_use(variable: Variable) -> str:
    if variable.holds != "numbers" or len(variable.lengths) < 2:
        return ""
    if len(variable.lengths) == 2:
        return " If these are time series, compute their correlations first."
    return ' For one file with everyone\'s matrices, use stack = "…" under [connectomes].'


def _matrix_names(container: Container) -> list[str]:
    return [name for name, variable in container.variables.items() if _is_matrix(container, variable)]


def _is_matrix(container: Container, variable: Variable) -> bool:
    shape = variable.lengths
    if variable.holds != "numbers" or len(shape) != 2:
        return False
    return shape[0] == shape[1] > 0 or has_two_lists(container, shape)


def _is_vector(variable: Variable) -> bool:
    return variable.holds == "numbers" and len(variable.lengths) == 1 and side_of(variable.size) is not None
