"""A user's own label volume and its table: places for volumes, and centres and shapes for connectomes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from surfimaging.atlas.anatomy import UNKNOWN
from surfimaging.atlas.labels import LabelVolume, in_mni_brain
from surfimaging.atlas.regions import Atlas
from surfimaging.cohort.volumes.checks import DOUBTS
from surfimaging.cohort.volumes.encoding import read_patch
from surfimaging.cohort.volumes.grids import Grid, has_mni_view, mni_evidence, names_a_space, ras_grid
from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.images import read_header
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.region_table import Regions, read_region_table
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Connectomes, Manifest, Volumes
from surfimaging.wording import count, dimensions, some

TABLE_SUFFIXES = (".tsv", ".csv", ".txt", ".nii.txt", ".xml")  # MRIcron's table is aal.nii.txt
LARGEST_LABEL = 2**24  # float32 holds whole numbers up to here
# The share of the labels that must lie in the MNI brain, if the file claims that space and if it does not.
LEAST_IN_BRAIN, LEAST_IN_BRAIN_UNCLAIMED = 0.75, 0.95
WHOLE_BRAIN_ML = 400  # smaller structures would lie in the brain wherever they were put
MNI_BOX = np.array([[-100, -135, -85], [100, 100, 115]])


class _Labels:
    """An image of whole numbers, on its RAS grid."""

    def __init__(self, path: Path, orientation: str | None, ledger: Ledger) -> None:
        self.path, self.header = path, read_header(path, orientation, series=True)
        ledger.checksums.update({file: sha256(file) for file in self.header.files})
        if self.header.n_volumes > 1:
            raise InputError(
                f"{path} has {self.header.n_volumes} volumes, as a probabilistic atlas does. Use its "
                "maximum-probability version, which has one label in each voxel."
            )
        if self.header.doubt:
            cause = DOUBTS[self.header.doubt].partition(". ")[0]
            raise InputError(f"In {path}, {cause}. Repair its header, with fslorient for instance.")
        self.grid, patch = ras_grid(self.header.shape, self.header.affine), read_patch(self.header)
        self.shape, self.voxels = patch.box.shape, np.nonzero(patch.values)
        self.affine = self.grid.affine @ from_matvec(np.eye(3), patch.box.start)
        self.points = apply_affine(self.affine, np.column_stack(self.voxels))
        self.numbers, self.owners = np.unique(_whole(patch.values[self.voxels], path), return_inverse=True)
        require_within(MAX_REGIONS, len(self.numbers), "labels", path)

    def centres(self, numbers: tuple[int, ...]) -> np.ndarray:
        """NaN for a number that no voxel has."""
        sums = np.column_stack([np.bincount(self.owners, along) for along in self.points.T])
        found = dict(zip(self.numbers.tolist(), sums / np.bincount(self.owners)[:, None], strict=True))
        return np.array([found.get(number, [np.nan] * 3) for number in numbers]).round(2)

    def named(self, atlas: Atlas, numbers: tuple[int, ...]) -> LabelVolume:
        code_of = {number: row + 1 for row, number in enumerate(numbers)}
        codes = np.zeros(self.shape, np.uint16)
        codes[self.voxels] = np.array([code_of[number] for number in self.numbers.tolist()])[self.owners]
        outside = f"Outside the labels of {self.path.name}"
        return LabelVolume(
            self.path.name, codes, self.affine, (UNKNOWN.name, *atlas.names), (outside, *atlas.labels)
        )


def is_at_hand(manifest: Manifest, settings: Connectomes | Volumes) -> bool:
    return all(manifest.locate(name).is_file() for name in (settings.atlas, settings.atlas_table) if name)


def read_places(
    manifest: Manifest, settings: Volumes, scans: Grid, in_mni: bool, ledger: Ledger
) -> LabelVolume:
    """The label volume that names the voxels of scans on this grid."""
    assert settings.atlas is not None
    labels = _Labels(manifest.locate(settings.atlas), settings.orientation, ledger)
    if in_mni and not _same_view(labels.grid, scans):
        _require_mni(labels, "as the scans are")
    elif not in_mni and not (_same_view(labels.grid, scans) or _is_cut_out(labels, scans)):
        raise InputError(
            f"{labels.path} is in another space than the scans: it has {_described(labels.grid)}, and they "
            f"have {_described(scans)}. Register it to them with nearest-neighbour interpolation; if both "
            'are in MNI space, set space = "mni" under [volumes].'
        )
    regions = _regions(labels, _table(manifest, settings, labels.path), ReadOptions("volumes"), ledger)
    return labels.named(regions.atlas, regions.numbers or ())


def read_parcellation(
    manifest: Manifest, settings: Connectomes, options: ReadOptions, ledger: Ledger
) -> tuple[Regions, LabelVolume]:
    """A connectome's regions, in the order of the table or else of their numbers, and their shapes."""
    labels = _Labels(manifest.locate(settings.atlas), None, ledger)
    _require_mni(labels, "where the regions are drawn")
    regions = _regions(labels, _table(manifest, settings, labels.path), options, ledger)
    ledger.add(
        finding for finding in regions.findings if finding.code == "region-table"
    )  # on the rows' order
    numbers = regions.numbers or ()
    regions = replace(regions, atlas=replace(regions.atlas, name=labels.path.name))
    if absent := [
        name for name, n in zip(regions.atlas.names, numbers, strict=True) if n not in labels.numbers
    ]:
        ledger.warn(
            "atlas",
            f"{labels.path.name} has no voxel of {some(absent)}, so they are not drawn. If the matrices have "
            "no row for them, remove them from the table.",
        )
    return regions, labels.named(regions.atlas, numbers)


def _whole(values: np.ndarray, path: Path) -> np.ndarray:
    if not len(values):
        raise InputError(f"{path} holds no labels, only zeros.")
    rounded = values.round()
    if np.abs(values - rounded).max() > 0.02 or not 1 <= rounded.min() <= rounded.max() <= LARGEST_LABEL:
        raise InputError(
            f"{path} is not a label volume: it holds values other than whole numbers from 0 to "
            f"{LARGEST_LABEL:,}. If it was resliced, do so again with nearest-neighbour interpolation."
        )
    return rounded.astype(np.int32)


def _same_view(first: Grid, second: Grid) -> bool:
    slack = max(4.0, first.voxel_size.max(), second.voxel_size.max())
    sizes = first.voxel_size * first.shape - second.voxel_size * second.shape
    near = np.abs(first.centre - second.centre).max() <= slack / 2 and np.abs(sizes).max() <= 2 * slack
    return bool(near and first.tilt(second) < 0.5)


def _is_cut_out(labels: _Labels, scans: Grid) -> bool:
    box = labels.grid.box_on(scans.affine)
    inside = box & scans.box_on(scans.affine) == box
    return inside and labels.grid.in_step(scans) and not _claims_mni(labels)


def _claims_mni(labels: _Labels) -> bool:
    return mni_evidence(labels.grid, labels.header.space, labels.path) is not None


def _require_mni(labels: _Labels, why: str) -> None:
    grid, in_brain = labels.grid, float(in_mni_brain(labels.points).mean())
    if _claims_mni(labels):
        fits = has_mni_view(grid) or in_brain >= LEAST_IN_BRAIN
    elif names_a_space(labels.path) or (labels.header.space and not has_mni_view(grid)):
        fits = False
    else:
        half = grid.voxel_size * grid.shape / 2
        cut_out = (MNI_BOX[0] <= grid.centre - half).all() and (grid.centre + half <= MNI_BOX[1]).all()
        large = len(labels.points) * grid.voxel_size.prod() / 1000 > WHOLE_BRAIN_ML
        fits = grid.is_upright and bool(cut_out or large) and in_brain >= LEAST_IN_BRAIN_UNCLAIMED
    if not fits:
        raise InputError(
            f"{labels.path} is in another space than MNI, {why}: it has {_described(grid)}, and "
            f"{in_brain:.0%} of its labels lie in the MNI brain. Use the atlas's MNI version; if this is it, "
            "add _space-MNI152 to the file's name."
        )


def _described(grid: Grid) -> str:
    extent = dimensions((grid.voxel_size * grid.shape).round().astype(int))
    return f"a field of view of {extent} mm around ({', '.join(f'{mm:z.0f}' for mm in grid.centre)})"


def _table(manifest: Manifest, settings: Connectomes | Volumes, volume: Path) -> Path | None:
    if settings.atlas_table:
        return manifest.locate(settings.atlas_table)
    stem = Path(volume.name.removesuffix(".gz")).stem
    return next(
        (path for suffix in TABLE_SUFFIXES if (path := volume.with_name(stem + suffix)).is_file()), None
    )


def _regions(labels: _Labels, table: Path | None, options: ReadOptions, ledger: Ledger) -> Regions:
    """The regions with their label numbers, at the centres of their voxels."""
    if table is None:
        numbers = tuple(labels.numbers.tolist())
        names = tuple(f"Region {number}" for number in numbers)
        regions = Regions(Atlas(labels.path.name, names, names, ("",) * len(names)))
        ledger.note(
            "atlas",
            f"No table lies beside {labels.path.name}, so its regions are called by their numbers. To name "
            f'them, set atlas_table = "…" under [{options.section}].',
        )
    else:
        ledger.checksums[table] = sha256(table)
        regions = read_region_table(table, options)
        numbers = _label_numbers(labels, regions, table)
        ledger.note("atlas", f"The labels of {labels.path.name} were named from {table.name}.")
    centres = labels.centres(numbers)
    _check_sides(labels.path, regions.atlas, centres[:, 0], ledger)
    return replace(regions, atlas=replace(regions.atlas, coordinates=centres), numbers=numbers)


def _label_numbers(labels: _Labels, regions: Regions, table: Path) -> tuple[int, ...]:
    """A list without numbers names the labels 1, 2, 3…, or as many other labels in ascending order."""
    n_regions, present = len(regions.atlas), labels.numbers.tolist()
    numbers = regions.numbers or tuple(present if len(present) == n_regions else range(1, n_regions + 1))
    if lacking := sorted(set(present) - set(numbers)):
        shifted = set(present) <= {number + 1 for number in numbers}
        fix = "Add 1 to its numbers if they count from 0" if shifted and 0 in numbers else "Add them"
        raise InputError(
            f"{labels.path} has {count(len(lacking), 'label')} that {table} lacks: {some(lacking)}. {fix}, "
            "or name the volume's own table with atlas_table."
        )
    return numbers


def _check_sides(path: Path, atlas: Atlas, x: np.ndarray, ledger: Ledger) -> None:
    left, right = (x[(np.array(atlas.hemispheres) == side) & np.isfinite(x)] for side in "LR")
    if len(left) and len(right) and np.median(left) > np.median(right):
        ledger.error(
            "left-right",
            f"In {path.name}, the regions that {atlas.name} calls left lie on the right. Either the volume "
            "is mirrored or the table has the sides exchanged; correct the one that is wrong.",
        )
