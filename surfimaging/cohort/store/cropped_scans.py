"""One scan as it waits for its place in the tensor: the box that it fills, and what the checks need of it."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import add, sub

import numpy as np


def forward_steps(values: np.ndarray) -> tuple[slice, ...]:
    """The index that makes an array run forwards in memory, and back again.

    LAS files arrive reversed, and NumPy is several times slower on a reversed array.
    """
    return tuple(slice(None, None, -1 if stride < 0 else 1) for stride in values.strides)


@dataclass(frozen=True)
class Box:
    """The indices from `start` up to, but not including, `stop`. They may be negative."""

    start: tuple[int, ...]
    stop: tuple[int, ...]

    @classmethod
    def of(cls, start: Iterable[int], stop: Iterable[int]) -> "Box":
        return cls(tuple(map(int, start)), tuple(map(int, stop)))

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Box":
        return cls.of([0] * len(shape), shape)

    @classmethod
    def around(cls, boxes: list["Box"]) -> "Box":
        return cls.of(
            np.min([box.start for box in boxes], axis=0), np.max([box.stop for box in boxes], axis=0)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(sub, map(max, self.start, self.stop), self.start))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __and__(self, other: "Box") -> "Box":
        start = tuple(map(max, self.start, other.start))
        return Box(start, tuple(map(max, start, map(min, self.stop, other.stop))))

    def grown(self, margin: int) -> "Box":
        return Box.of(np.subtract(self.start, margin), np.add(self.stop, margin))

    def within(self, outer: "Box") -> tuple[slice, ...]:
        """The slices that select this box from an array that fills `outer`."""
        return tuple(slice(a - o, b - o) for a, b, o in zip(self.start, self.stop, outer.start, strict=True))


@dataclass(frozen=True, eq=False)
class CroppedScan:
    """An array that is zero outside `box`."""

    box: Box
    values: np.ndarray

    @classmethod
    def at(cls, start: Iterable[int], values: np.ndarray) -> "CroppedScan":
        corner = tuple(map(int, start))
        return cls(Box(corner, tuple(map(add, corner, values.shape))), values)

    def paste(self, target: np.ndarray, box: Box) -> None:
        """Copy what overlaps into `target`, an array that fills `box`."""
        if (shared := self.box & box).size:
            target[shared.within(box)] = self.values[shared.within(self.box)]

    def on(self, box: Box) -> np.ndarray:
        target = np.zeros(box.shape, self.values.dtype)
        self.paste(target, box)
        return target

    def trimmed(self) -> "CroppedScan":
        """The same array in the smallest box; a view."""
        steps = forward_steps(self.values)
        forwards = self.values[steps]
        order = sorted(range(forwards.ndim), key=forwards.strides.__getitem__, reverse=True)
        used = forwards if forwards.dtype.kind == "u" else (forwards != 0).view(np.uint8)
        used, slices = used.transpose(order), [slice(0, 0)] * used.ndim
        for axis in order:  # each axis leaves less to do for the next
            (found,) = used.max(axis=tuple(range(1, used.ndim)), initial=0).nonzero()
            if not len(found):
                return CroppedScan.at([0] * len(slices), self.values[tuple(slices)])
            first, stop, length = int(found[0]), int(found[-1]) + 1, len(used)
            slices[axis] = (
                slice(first, stop) if steps[axis].step > 0 else slice(length - stop, length - first)
            )
            used = used[first:stop].max(axis=0)
        start = (corner + cut.start for corner, cut in zip(self.box.start, slices, strict=True))
        return CroppedScan.at(start, self.values[tuple(slices)])

    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.box).encode())
        digest.update(np.ascontiguousarray(self.values).ravel().data)
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class ScanSummary:
    """What is kept of a scan beside its values."""

    box: Box
    scale: float  # a float32; the scan is its patch times this
    digest: str  # equal for equal scans, whatever their file formats
    size: float  # mean edge weight, lesion volume or summed intensity; 0 for an empty scan
    sketch: np.ndarray  # float32 (layers, values): a sample of the edges, or thumbnails
    remarks: list[str] = field(default_factory=list)  # codes of what the reader did or noticed
    measures: dict[str, float] = field(default_factory=dict)
