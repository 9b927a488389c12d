"""A cohort's images as a (subjects, x, y, z) tensor on one grid."""

from contextlib import closing

import numpy as np

from surfimaging.atlas.labels import LabelVolume
from surfimaging.cohort.checks import comparisons
from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.recipe import Recipe, VolumeRecipe, pack_mask
from surfimaging.cohort.scan_set import ScanSet, scans_to_check
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.store.stacking import LoadOptions, StackingPlan, digest_of, stack_scans
from surfimaging.cohort.volumes import checks
from surfimaging.cohort.volumes.encoding import COMPACT_TYPES, Encoder, read_patch, resampler_onto
from surfimaging.cohort.volumes.grids import Grid, Image, group_grids, lattice_for, native_grid, ras_grid
from surfimaging.cohort.volumes.images import CohortImages
from surfimaging.cohort.volumes.registration import check_grids
from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.images import read_header
from surfimaging.formats.limits import MAX_VOXELS, require_within
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest, Volumes
from surfimaging.wording import dimensions, some

MARGIN = 2  # voxels kept around what any subject uses
SIGNED_SHARE = 0.1  # of the scans, for a cohort to be one of contrasts


def load_volumes(
    manifest: Manifest, roster: Roster, options: LoadOptions, ledger: Ledger, model: Recipe | None
) -> ScanSet | None:
    settings = manifest.volumes
    assert settings is not None
    with closing(CohortImages(manifest, settings, roster, options, ledger)) as source:
        if not (images := source.images):
            return None
        checks.check_left_right([image.header for image in images], ledger)
        if model:
            recipe = _trained_recipe(manifest, settings, model, images, ledger)
        else:
            recipe = _new_recipe(manifest, settings, images, ledger)
        n_resampled = check_grids(images, recipe, settings.space == "auto", ledger)
        label_volume = _label_volume(manifest, settings, recipe, ledger, optional=model is not None)
        encoder = Encoder(recipe)
        plan = StackingPlan(
            n_subjects=len(roster.ids),
            encode=lambda subject: encoder.encode(*source.read(subject)),
            dtype=COMPACT_TYPES[recipe.kind],
            bounds=recipe.box,
            crop=None if model else lambda summaries: _used_box(summaries, recipe.box),
            files=source.files,
            settings=digest_of(recipe.model_dump(), settings.orientation, model is None, *source.rows),
            dense=recipe.kind != "lesion",
        )
        stacked = stack_scans(plan, options, ledger)
    scans = scans_to_check(roster, stacked)
    n_signed = sum("signed" in scan.summary.remarks for scan in scans)
    signed = recipe.signed if model else n_signed > SIGNED_SHARE * len(scans)
    recipe = recipe.model_copy(
        update={"start": stacked.box.start, "stop": stacked.box.stop, "signed": signed}
    )
    typical = model.typical if model else comparisons.describe(scans)
    if typical:
        checks.check_scans(scans, stacked.X, typical, recipe, ledger, training=model is None)
    elif scans:
        ledger.refuse(
            "empty-scan",
            f"{manifest.path}: every scan is empty{' inside the mask' if settings.mask else ''}.",
        )
    sentences = _sentences(recipe, n_resampled, "normalise" in settings.model_fields_set)
    return ScanSet(
        stacked.X, recipe, typical, sentences, [scan.id for scan in scans], label_volume=label_volume
    )


def _label_volume(
    manifest: Manifest, settings: Volumes, recipe: VolumeRecipe, ledger: Ledger, optional: bool
) -> LabelVolume | None:
    """A saved model needs no atlas, so new people's manifest may name one that is gone."""
    if settings.atlas is None:
        return None
    from surfimaging.cohort.volumes.label_volume import is_at_hand, read_places

    if is_at_hand(manifest, settings) or not optional:
        with ledger.attempt("atlas"):
            return read_places(manifest, settings, native_grid(recipe), recipe.in_mni, ledger)
    return None


def _used_box(summaries: list[ScanSummary], bounds: Box) -> Box:
    used = [box for summary in summaries if (box := summary.box & bounds).size]
    return Box.around(used).grown(MARGIN) & bounds if used else bounds


def _new_recipe(manifest: Manifest, settings: Volumes, images: list[Image], ledger: Ledger) -> VolumeRecipe:
    """A recipe whose box is the whole field of view; it is cropped once the scans have been read."""
    examples = [images[group[0]] for group in group_grids([image.grid for image in images])]
    header, native = examples[0].header, examples[0].grid
    lattice = lattice_for(native, settings.voxel_size)
    view = native.box_on(lattice)
    require_within(MAX_VOXELS, view.size, "voxels", f"{manifest.path}, on the grid of voxel_size")
    if view.size == 1:
        raise InputError(f"{manifest.path}: at this voxel_size, all of {header.path.name} is a single voxel.")
    # A scan that is far off, which the checks report, must not blow up everyone's box.
    others = [image.grid.box_on(lattice) for image in examples]
    bounds = Box.around([box for box in others if (box & view).size]) & view.grown(max(view.shape) // 4)
    require_within(MAX_VOXELS, bounds.size, "voxels", f"{manifest.path}, on the grid of voxel_size")
    mask = _read_mask(manifest, settings, native, lattice, ledger)
    return VolumeRecipe.model_validate(
        {
            "kind": settings.kind,
            "normalise": settings.normalise,
            "raw_masks": settings.kind == "lesion" and not settings.normalise,
            "in_mni": _in_mni(settings, examples[0], ledger),
            "native_shape": native.shape,
            "native_affine": native.affine.tolist(),
            "lattice": lattice.tolist(),
            "start": bounds.start,
            "stop": bounds.stop,
            "mask_box": mask and (mask.box.start, mask.box.stop),
            "mask_bits": mask and pack_mask(mask.values),
        }
    )


def _in_mni(settings: Volumes, image: Image, ledger: Ledger) -> bool:
    if settings.space != "auto":
        return settings.space == "mni"
    if evidence := image.mni_evidence:
        ledger.note(
            "space",
            f"The scans are taken to be in MNI space, since {evidence}. If they are not, set space = "
            '"other" under [volumes].',
        )
    else:
        ledger.warn(
            "space",
            "Nothing shows that the scans are in MNI space, so pathways are drawn on their own mean and get "
            'no atlas names. Set space = "mni" or space = "other" under [volumes].',
        )
    return evidence is not None


def _read_mask(
    manifest: Manifest, settings: Volumes, native: Grid, lattice: np.ndarray, ledger: Ledger
) -> CroppedScan | None:
    """The voxels of the lattice that the user's mask at least half covers."""
    if settings.mask is None:
        return None
    header = read_header(manifest.locate(settings.mask), settings.orientation)
    ledger.checksums.update({path: sha256(path) for path in header.files})
    checks.check_left_right([header], ledger)
    grid, patch = ras_grid(header.shape, header.affine), read_patch(header)
    onto_lattice = resampler_onto(lattice, native if grid.same_as(native) else grid, header.path)
    covered = onto_lattice(CroppedScan(patch.box, patch.values > 0))
    mask = CroppedScan(covered.box, covered.values >= 0.5).trimmed()
    if not (mask.box & native.box_on(lattice)).size:
        raise InputError(f"{header.path}: the mask is empty, or lies outside the scans.")
    return mask


def _trained_recipe(
    manifest: Manifest, settings: Volumes, model: Recipe, images: list[Image], ledger: Ledger
) -> VolumeRecipe:
    """The model's recipe, if the scans are of its kind and in its space."""
    recipe = model.scans
    if not isinstance(recipe, VolumeRecipe):
        raise InputError(f"{manifest.path} describes volumes, but the model was trained on connectomes.")
    if settings.kind != recipe.kind:
        raise InputError(
            f'{manifest.path} has kind = "{settings.kind}", but the model was trained on "{recipe.kind}" '
            "scans."
        )
    space = "mni" if recipe.in_mni else "other"
    native = native_grid(recipe)
    strangers = [
        image.header.path.name
        for image in images
        if not image.grid.same_as(native) and not (recipe.in_mni and image.mni_evidence)
    ]
    if settings.space not in ("auto", space) or (settings.space == "auto" and strangers):
        trained = (
            "in MNI space" if recipe.in_mni else f"on a {dimensions(native.shape)} grid in a space of its own"
        )
        raise InputError(
            f"{manifest.path}: the model was trained {trained}, and nothing shows that "
            f"{some(strangers) or 'these scans'} lie in it. Register them to it; if they are, say so with "
            f'space = "{space}" under [volumes].'
        )
    if settings.voxel_size and not np.allclose(recipe.space.voxel_size, settings.voxel_size):
        ledger.note("model-settings", "The model's voxel size was used in place of the manifest's.")
    return recipe


def _sentences(recipe: VolumeRecipe, n_elsewhere: int, scaling_set: bool) -> tuple[str, ...]:
    space = recipe.space
    sizes = [f"{size:.3g}" for size in space.voxel_size]
    voxels = f"{sizes[0] if len(set(sizes)) == 1 else '×'.join(sizes)} mm voxels"
    step = "kept at their own" if recipe.lattice == recipe.native_affine else "averaged onto"
    scans = "lesion masks" if recipe.kind == "lesion" else "images"
    sentences = [
        f"The {scans}{', in MNI space,' if recipe.in_mni else ''} were brought to RAS orientation, {step} "
        f"{voxels} and cropped to {dimensions(space.shape)} voxels."
    ]
    if n_elsewhere:
        sentences.append(f"Scans on another grid ({n_elsewhere:,}) were averaged onto the common one.")
    if recipe.mask_bits:
        sentences.append("Voxels outside the given mask were set to zero.")
    if recipe.raw_masks:
        sentences.append("Lesion maps were not normalised: each voxel holds its lesioned share.")
    elif recipe.kind == "lesion":
        choice = "" if scaling_set else ", unless the training data favoured unscaled maps"
        sentences.append(f"Each lesion map was scaled to unit Euclidean norm{choice}.")
    elif recipe.normalise:
        sentences.append("Each image was divided by its own mean absolute intensity over the head.")
    else:
        sentences.append("Intensities were not normalised.")
    return tuple(sentences)
