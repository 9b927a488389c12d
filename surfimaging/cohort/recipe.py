"""All that turns a new person's raw file into a row of X. It holds settings and cohort averages only."""

import base64
import json
import zlib
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, model_validator

from surfimaging.atlas.regions import Atlas
from surfimaging.atlas.space import ConnectomeSpace, Space, VolumeSpace
from surfimaging.cohort.store.cropped_scans import Box
from surfimaging.errors import InputError
from surfimaging.formats.limits import MAX_REGIONS, MAX_VOXELS
from surfimaging.manifest.keys import Kind, Section, Transform

RECIPE_VERSION = 2
Triple = tuple[int, int, int]
Row = tuple[float, float, float, float]
Affine = tuple[Row, Row, Row, Row]


class Part(Section):
    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")


class MatrixRecipe(Part):
    ADDED_LATER = ("label_numbers", "functional")

    atlas: str  # a built-in order, a region table's file name, or "none"
    names: Annotated[tuple[str, ...], Field(min_length=2, max_length=MAX_REGIONS)]
    labels: tuple[str, ...]
    hemispheres: tuple[str, ...]
    coordinates: tuple[tuple[float, float, float], ...] | None
    freesurfer_ids: tuple[int, ...] | None
    views: tuple[str, ...]
    transform: Transform
    label_numbers: tuple[int, ...] | None = None  # a region table's own, which edge lists may use
    functional: tuple[bool, ...] = ()  # for each view; empty if none is

    @model_validator(mode="after")
    def _one_entry_a_region(self) -> Self:
        columns = (self.labels, self.hemispheres, self.coordinates, self.freesurfer_ids, self.label_numbers)
        if any(column is not None and len(column) != len(self.names) for column in columns):
            raise ValueError("the atlas's columns differ in length")
        if self.functional and len(self.functional) != max(1, len(self.views)):
            raise ValueError("the views and their kinds differ in number")
        return self

    @property
    def functional_views(self) -> tuple[bool, ...]:
        return self.functional or (False,) * max(1, len(self.views))

    @classmethod
    def of(cls, atlas: Atlas, views: tuple[str, ...], transform: Transform) -> "MatrixRecipe":
        coordinates = None if atlas.coordinates is None else atlas.coordinates.tolist()
        fields = {**vars(atlas), "coordinates": coordinates, "views": views, "transform": transform}
        return cls.model_validate({"atlas": fields.pop("name"), **fields})

    @property
    def space(self) -> ConnectomeSpace:
        coordinates = None if self.coordinates is None else np.array(self.coordinates)
        atlas = Atlas(self.atlas, self.names, self.labels, self.hemispheres, coordinates, self.freesurfer_ids)
        return ConnectomeSpace(atlas, self.views)


class VolumeRecipe(Part):
    ADDED_LATER = ("raw_masks", "signed")

    kind: Kind
    normalise: bool  # of intensities; version 1 scaled lesions to unit norm whatever it said
    in_mni: bool
    native_shape: Triple  # the commonest grid of the training scans, turned to RAS
    native_affine: Affine
    lattice: Affine  # from the indices of the endless grid that scans are averaged onto to millimetres
    start: Triple  # the tensor's box on that grid
    stop: Triple
    mask_box: tuple[Triple, Triple] | None = None
    mask_bits: str | None = None  # the user's mask in that box: packed, deflated, base64
    raw_masks: bool = False  # lesions keep their values
    signed: bool = False  # the training images include contrasts or other maps of either sign

    @model_validator(mode="after")
    def _usable_grid(self) -> Self:
        boxes = [self.box, Box.whole(self.native_shape), Box(*self.mask_box) if self.mask_box else self.box]
        affines = np.array([self.lattice, self.native_affine])
        if not all(0 < box.size <= MAX_VOXELS for box in boxes):
            raise ValueError("the grid is empty or too large")
        if not np.isfinite(affines).all() or not np.linalg.det(affines).all():
            raise ValueError("an affine cannot be inverted")
        try:
            self.mask()
        except zlib.error as error:
            raise ValueError("the mask cannot be inflated") from error
        return self

    @property
    def box(self) -> Box:
        return Box(self.start, self.stop)

    @property
    def space(self) -> VolumeSpace:
        affine = np.array(self.lattice)
        affine[:3, 3] += affine[:3, :3] @ self.start
        x, y, z = self.box.shape
        return VolumeSpace((x, y, z), affine, self.in_mni)

    def mask(self) -> np.ndarray | None:
        if self.mask_box is None or self.mask_bits is None:
            return None
        box = Box(*self.mask_box)
        packed = zlib.decompressobj().decompress(base64.b64decode(self.mask_bits), box.size // 8 + 1)
        return np.unpackbits(np.frombuffer(packed, np.uint8))[: box.size].reshape(box.shape).astype(bool)


def pack_mask(mask: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


class Typical(Part):
    """The average of a cohort's scans and their spread, against which one scan can look odd."""

    n_scans: int
    sketch: tuple[tuple[float, ...], ...]
    similarity: float  # the median correlation of a scan's sketch with the average
    similarity_spread: float
    log_size: float
    log_size_spread: float
    centre: tuple[float, float, float] | None = None  # of the head, in millimetres


class Recipe(Part):
    version: Literal[1, 2] = 2
    scans: MatrixRecipe | VolumeRecipe
    typical: Typical | None  # None if every scan was empty
    confounds: dict[str, tuple[str, ...] | None]  # each one's categories, or None for a number
    classes: tuple[str, str] | None = None  # the other class, then the positive one
    site: str | None = None  # the column
    sites: tuple[str, ...] = ()
    # How the training files were read, for new files that come without a manifest.
    matrix_key: str | dict[str, str] | None = None
    drop_rows: tuple[Annotated[int, Field(ge=1)], ...] = ()
    first_node: Literal[0, 1] | None = None

    @model_validator(mode="after")
    def _sketch_fits(self) -> Self:
        if self.typical and len({len(layer) for layer in self.typical.sketch}) != 1:
            raise ValueError("the average sketch is ragged")
        return self

    @property
    def space(self) -> Space:
        return self.scans.space

    def to_json(self) -> str:
        return self.model_dump_json()

    @classmethod
    def from_json(cls, text: str) -> "Recipe":
        try:
            content = json.loads(text)
            version = content["version"]
            if version <= RECIPE_VERSION:
                return cls.model_validate(content)
        except (ValidationError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                "The model's record of its preprocessing is damaged. Copy the model file again."
            ) from error
        raise InputError(
            f"The model's preprocessing has format {version}, and this release reads up to {RECIPE_VERSION}. "
            "Upgrade surfimaging."
        )
