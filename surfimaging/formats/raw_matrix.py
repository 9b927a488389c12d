"""A connectome as its file has it, before it meets the atlas."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.text import fold
from surfimaging.wording import some, suggestion


@dataclass(frozen=True, eq=False)
class Matrix:
    source: str  # the file, and the place in it, for messages
    values: np.ndarray  # square
    names: tuple[str, ...] | None = None  # region names or label numbers, if the file has any
    coordinates: np.ndarray | None = None  # of the regions, if the file has any


@dataclass(frozen=True, eq=False)
class EdgeList:
    source: str
    starts: list[str]
    ends: list[str]
    weights: np.ndarray
    listed: dict[str, str] = field(default_factory=dict)  # a graph's nodes, as in Graph

    @property
    def nodes(self) -> list[str]:
        return list(dict.fromkeys([*self.listed, *self.starts, *self.ends]))


Raw = Matrix | EdgeList


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges with any number of measures, before one is chosen."""

    nodes: dict[str, str]  # each node's id in the file, by its name; those without an edge too
    starts: list[str]
    ends: list[str]
    measures: dict[str, np.ndarray]


def choose_measure(path: Path, measures: list[str], key: str | None) -> str | None:
    """The edges' measure that `key` names, or the only one. None for a graph without weights."""
    chosen = [name for name in measures if key is None or fold(name) == fold(key)]
    if len(chosen) != 1 and (measures or key):
        problem = f'no measure "{key}".{suggestion(key, measures)}' if key else "several measures."
        raise InputError(
            f'{path} has {problem} Set key = "…" under [connectomes] to one of {some(measures, 20)}.'
        )
    return chosen[0] if chosen else None


def are_empty(values: np.ndarray, rows: list[int]) -> bool:
    return not np.nan_to_num(values[rows]).any() and not np.nan_to_num(values[:, rows]).any()


def label_number(text: str) -> int | None:
    """The whole number that a label spells: "17", "17.0", "1.7e+01", or "X17" as R writes it."""
    if not re.fullmatch(r"X?\d{1,12}(\.\d*)?([eE]\+?\d{1,2})?", text, re.ASCII):
        return None
    number = float(text.removeprefix("X"))
    return int(number) if number.is_integer() else None


def is_counting(labels: Sequence[str]) -> bool:
    """Whether the labels only count the rows, as 0, 1, 2 or V1, V2, V3 do."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})(\.0+(e\+0+)?)?", label) for label in labels]
    numbers = [
        int(part[2]) if part else label_number(label) for part, label in zip(parts, labels, strict=True)
    ]
    if len({part[1] for part in parts if part}) > 1 or numbers[0] not in (0, 1):
        return False
    return numbers == list(range(numbers[0] or 0, (numbers[0] or 0) + len(labels)))


def told_apart(names: Sequence[str]) -> tuple[str, ...]:
    """Add its row number to each name that occurs twice."""
    tally = Counter(names)
    return tuple(f"{name} #{row}" if tally[name] > 1 else name for row, name in enumerate(names, start=1))
