"""From a file's own rows to the atlas's: by name where the file has names, else by position."""

from dataclasses import dataclass, field

import numpy as np

from surfimaging.atlas.regions import find_region
from surfimaging.errors import InputError
from surfimaging.formats.raw_matrix import EdgeList, Matrix, Raw, are_empty, label_number, told_apart
from surfimaging.formats.region_table import Regions
from surfimaging.wording import some

CALLOSAL_ROWS = [3, 46]  # of the 86×86 matrices behind dk84-ventraldc


@dataclass(eq=False)
class Aligner:
    regions: Regions
    drop_rows: tuple[int, ...] = ()  # from 1
    first_node: int | None = None  # of edge lists; None if their nodes are label numbers or names
    _rows_of_names: dict[tuple[str, ...], list[int | None]] = field(default_factory=dict)

    def align(self, raw: Raw, remarks: set[str]) -> np.ndarray:
        """The matrix in the atlas's order. Adds to `remarks` what had to be done."""
        if isinstance(raw, EdgeList):
            return self._from_edges(raw, remarks)
        values = raw.values
        if raw.names:
            return self._by_name(raw.source, values, raw.names, remarks)
        return self._by_position(Matrix(raw.source, values), remarks)

    def _rows(self, names: tuple[str, ...]) -> list[int | None]:
        if names not in self._rows_of_names:
            atlas = self.regions.atlas
            numbers = [label_number(name) for name in names]
            if None not in numbers and not set(names) <= set(atlas.names):
                by_label = {number: row for row, number in enumerate(self.regions.numbers or ())}
                by_count = {row + 1: row for row in range(len(atlas))}
                known = max((by_label, by_count), key=lambda rows: sum(number in rows for number in numbers))
                rows = [known.get(number or 0) for number in numbers]
            else:
                exact = {name: row for row, name in enumerate(atlas.names)}
                rows = [
                    exact[name] if name in exact else find_region(name, atlas) for name in told_apart(names)
                ]
            self._rows_of_names[names] = rows
        return self._rows_of_names[names]

    def _by_name(
        self, source: str, values: np.ndarray, names: tuple[str, ...], remarks: set[str]
    ) -> np.ndarray:
        atlas, rows = self.regions.atlas, self._rows(names)
        place = {row: index for index, row in enumerate(rows) if row is not None}
        strangers = [name for name, row in zip(names, rows, strict=True) if row is None]
        if len(place) + len(strangers) < len(names):
            twice = [
                name for name, row in zip(names, rows, strict=True) if row is not None and rows.count(row) > 1
            ]
            raise InputError(f"{source} names one region twice: {some(twice)}.")
        if absent := [name for row, name in enumerate(atlas.names) if row not in place]:
            others = f" It has {some(strangers, 4)}, which the atlas lacks." if strangers else ""
            raise InputError(
                f"{source} names its regions, and {len(absent)} of the {len(atlas)} in {self._atlas_name} "
                f"are not among them: {some(absent, 4)}.{others} Set atlas under [connectomes] to the atlas "
                'of these files, or to "none" to use their own names.'
            )
        order = [place[row] for row in range(len(atlas))]
        remarks.update(["by-name"] + ["extra-regions"] * bool(strangers))
        return values[np.ix_(order, order)]

    @property
    def _atlas_name(self) -> str:
        name = self.regions.atlas.name
        return "the other matrices" if name == "none" else f"the atlas {name}"

    def _by_position(self, matrix: Matrix, remarks: set[str]) -> np.ndarray:
        values, name, wanted = matrix.values, self.regions.atlas.name, len(self.regions.atlas)
        size = len(values)
        if size == wanted:
            return values
        has_row_zero = name == "dk84-mrtrix" or self.regions.had_background
        if size == wanted + len(set(self.drop_rows)) and max(self.drop_rows) <= size:
            drop, remark = [row - 1 for row in self.drop_rows], "dropped-rows"
        elif unused := self._unused_labels(values):
            drop, remark = unused, "unused-labels"
        elif size == wanted + 1 and name != "none" and (has_row_zero or are_empty(values, [0])):
            drop, remark = [0], "unassigned"
        elif size == 86 and name == "dk84-ventraldc" and are_empty(values, CALLOSAL_ROWS):
            drop, remark = CALLOSAL_ROWS, "callosal-rows"
        elif size == 83 and name == "dk84-mrtrix":
            remarks.add("last-region-absent")
            return np.pad(values, (0, 1))
        else:
            raise InputError(self._wrong_size(matrix))
        remarks.add(remark)
        return np.delete(np.delete(values, drop, axis=0), drop, axis=1)

    def _unused_labels(self, values: np.ndarray) -> list[int]:
        """MRtrix3 makes a row for each number up to the largest label; the unused ones are empty."""
        numbers = self.regions.numbers
        if not numbers or list(numbers) != sorted(numbers) or numbers[0] < 1 or numbers[-1] != len(values):
            return []
        unused = sorted(set(range(len(values))) - {number - 1 for number in numbers})
        return unused if are_empty(values, unused) else []

    def _wrong_size(self, matrix: Matrix) -> str:
        size, wanted = len(matrix.values), len(self.regions.atlas)
        fix = "Check atlas under [connectomes], and that all files come from one parcellation."
        if size == 86 and wanted == 84 and are_empty(matrix.values, CALLOSAL_ROWS):
            fix = 'Rows 4 and 47 are empty, as in the pipeline behind atlas = "dk84-ventraldc".'
        elif size > wanted:
            fix += " Rows that are no regions can be left out with drop_rows = […]."
        return (
            f"{matrix.source} is {size}×{size}, but there are {wanted} regions in {self._atlas_name}. {fix}"
        )

    def _from_edges(self, edges: EdgeList, remarks: set[str]) -> np.ndarray:
        nodes, size = edges.nodes, len(self.regions.atlas)
        if self.first_node is None:
            rows = self._rows(tuple(nodes))
            if edges.listed and set(rows) == {None} and self.regions.atlas.freesurfer_ids is None:
                row_of = {number: row for row, number in enumerate(self.regions.numbers or ())}
                rows = [row_of.get(label_number(edges.listed[node]) or 0) for node in nodes]
                remarks.add("by-number")
        else:
            counted = range(self.first_node, self.first_node + size + len(set(self.drop_rows)))
            kept = [node for row, node in enumerate(counted, start=1) if row not in self.drop_rows]
            row_of = {**dict.fromkeys(counted, -1), **{node: row for row, node in enumerate(kept[:size])}}
            rows = [None if (number := label_number(node)) is None else row_of.get(number) for node in nodes]
        if strangers := [node for node, row in zip(nodes, rows, strict=True) if row is None]:
            raise InputError(
                f"{edges.source} has edges at {some(repr(node) for node in strangers)}, which are not among "
                f"the {size} regions of {self._atlas_name}. Check atlas and first_node under [connectomes]."
            )
        row_at = dict(zip(nodes, rows, strict=True))
        pairs = np.array([[row_at[node] for node in side] for side in (edges.starts, edges.ends)], int)
        used = (pairs >= 0).all(axis=0)
        (starts, ends), weights = pairs[:, used], edges.weights[used]
        values, listed = np.zeros((size, size)), np.zeros((size, size), int)
        values[starts, ends] = weights
        np.add.at(listed, (starts, ends), 1)
        if listed.max() > 1:
            a, b = (self.regions.atlas.names[row] for row in np.argwhere(listed > 1)[0])
            raise InputError(f"{edges.source} lists the edge from {a} to {b} more than once.")
        np.fill_diagonal(values, 0)
        remarks.add("edge-list")
        # A list that never gives both directions of an edge is undirected, whichever end comes first.
        return values if np.triu(listed * listed.T, 1).any() else values + values.T
