"""A cohort's images as a (subjects, x, y, z) tensor on one grid."""

import numpy as np

from surfimaging.errors import InputError
from surfimaging.io import likeness
from surfimaging.io.assembly import Options, Plan, assemble, digest_of, in_threads
from surfimaging.io.files import sha256
from surfimaging.io.ledger import Ledger
from surfimaging.io.limits import MAX_VOXELS, require_within
from surfimaging.io.loaded import Loaded, scans_to_check
from surfimaging.io.manifest import Manifest, Volumes
from surfimaging.io.participants.roster import Roster
from surfimaging.io.patches import Box, Patch, Summary
from surfimaging.io.recipe import Recipe, VolumeRecipe, pack_mask
from surfimaging.io.volumes import checks
from surfimaging.io.volumes.encoding import COMPACT_TYPES, Encoder, onto_lattice, read_patch
from surfimaging.io.volumes.grids import Grid, group_grids, lattice_for, mni_evidence, ras_grid
from surfimaging.io.volumes.images import Header, read_header
from surfimaging.io.wording import count, dimensions, some

MARGIN = 2  # voxels kept around what any subject uses


def load_volumes(
    manifest: Manifest, roster: Roster, options: Options, ledger: Ledger, model: Recipe | None
) -> Loaded | None:
    settings = manifest.volumes
    assert settings is not None

    def header_of(subject: int) -> Header:
        return read_header(roster.files[subject][0], settings.orientation)

    by_subject = in_threads(header_of, range(len(roster.ids)), "Reading headers", options, ledger)
    if not by_subject:
        return None
    headers, ids = list(by_subject.values()), [roster.ids[subject] for subject in by_subject]
    grids = [ras_grid(header.shape, header.affine) for header in headers]
    checks.check_left_right(headers, ledger)
    if model:
        recipe = _trained_recipe(manifest, settings, model, list(zip(headers, grids, strict=True)), ledger)
    else:
        recipe = _new_recipe(manifest, settings, list(zip(headers, grids, strict=True)), ledger)
    encoder = Encoder(recipe)
    elsewhere = [who for who, grid in zip(ids, grids, strict=True) if not grid.same_as(encoder.native)]
    if elsewhere:
        ledger.note(
            "resampled",
            f"{count(len(elsewhere), 'scan')} on another grid than the common "
            f"{dimensions(recipe.native_shape)} {'was' if len(elsewhere) == 1 else 'were'} resampled to it: "
            f"{some(elsewhere)}.",
        )

    def encode(subject: int) -> tuple[Patch, Summary]:
        return encoder.encode(by_subject[subject] if subject in by_subject else header_of(subject))

    def crop(summaries: list[Summary]) -> Box:
        used = [box for summary in summaries if (box := summary.box & recipe.box).size]
        return Box.around(used).grown(MARGIN) & recipe.box if used and not model else recipe.box

    files = [path for header in headers for path in header.files]
    decisive = digest_of(recipe.model_dump(), settings.orientation, model is None)
    plan = Plan(
        len(roster.ids),
        encode,
        COMPACT_TYPES[recipe.kind],
        recipe.box,
        crop,
        files,
        decisive,
        recipe.kind != "lesion",
    )
    assembled = assemble(plan, options, ledger)
    recipe = recipe.model_copy(update={"start": assembled.box.start, "stop": assembled.box.stop})
    scans = scans_to_check(roster, assembled)
    likeness.report_remarks(scans, checks.REMARKS, ledger)
    typical = model.typical if model else likeness.describe(scans)
    if scans and not typical and not model:
        ledger.refuse(
            "empty-scan",
            f"{manifest.path}: every scan is empty{' inside the mask' if settings.mask else ''}.",
        )
    if recipe.kind == "lesion":
        checks.check_lesion_grids(ids, grids, encoder.native, ledger)
        checks.check_lesions(scans, ledger, training=model is None)
        if model and typical:
            checks.check_new_lesions(scans, typical, ledger)
    elif typical:
        likeness.check_empty(scans, ledger)
        likeness.check_copies([] if model else likeness.filled(scans), ledger)
        registered = checks.check_registration(scans, typical, recipe, ledger)
        likeness.check_unlike(
            registered, typical, "the training scans" if model else "the other scans", ledger
        )
    return Loaded(
        assembled.X, recipe, typical, _sentences(recipe, len(elsewhere)), [scan.id for scan in scans]
    )


def _new_recipe(
    manifest: Manifest, settings: Volumes, images: list[tuple[Header, Grid]], ledger: Ledger
) -> VolumeRecipe:
    """A recipe whose box is the whole field of view; it is cropped once the scans have been read."""
    groups = group_grids([grid for _, grid in images])
    header, native = images[groups[0][0]]
    lattice = lattice_for(native, settings.voxel_size)
    view = native.box_on(lattice)
    require_within(MAX_VOXELS, view.size, "voxels", f"{manifest.path}, on the grid of voxel_size")
    if view.size == 1:
        raise InputError(f"{manifest.path}: at this voxel_size, all of {header.path.name} is a single voxel.")
    # A scan that is far off, which the checks report, must not blow up everyone's box.
    others = [images[group[0]][1].box_on(lattice) for group in groups]
    bounds = Box.around([box for box in others if (box & view).size]) & view.grown(max(view.shape) // 4)
    require_within(MAX_VOXELS, bounds.size, "voxels", f"{manifest.path}, on the grid of voxel_size")
    mask = _read_mask(manifest, settings, native, lattice, ledger)
    return VolumeRecipe.model_validate(
        {
            "kind": settings.kind,
            "normalise": settings.normalise,
            "in_mni": _in_mni(settings, header, native, ledger),
            "native_shape": native.shape,
            "native_affine": native.affine.tolist(),
            "lattice": lattice.tolist(),
            "start": bounds.start,
            "stop": bounds.stop,
            "mask_box": mask and (mask.box.start, mask.box.stop),
            "mask_bits": mask and pack_mask(mask.values),
        }
    )


def _in_mni(settings: Volumes, header: Header, grid: Grid, ledger: Ledger) -> bool:
    if settings.space != "auto":
        return settings.space == "mni"
    if evidence := mni_evidence(grid, header.space, header.path):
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
) -> Patch | None:
    """The voxels of the lattice that the user's mask at least half covers."""
    if settings.mask is None:
        return None
    header = read_header(manifest.locate(settings.mask), settings.orientation)
    ledger.checksums.update({path: sha256(path) for path in header.files})
    checks.check_left_right([header], ledger)
    grid, patch = ras_grid(header.shape, header.affine), read_patch(header)
    covered = onto_lattice(
        Patch(patch.box, patch.values > 0), native if grid.same_as(native) else grid, lattice, header
    )
    mask = Patch(covered.box, covered.values >= 0.5).trimmed()
    if not (mask.box & native.box_on(lattice)).size:
        raise InputError(f"{header.path}: the mask is empty, or lies outside the scans.")
    return mask


def _trained_recipe(
    manifest: Manifest, settings: Volumes, model: Recipe, images: list[tuple[Header, Grid]], ledger: Ledger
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
    native = Grid(recipe.native_shape, np.array(recipe.native_affine))
    strangers = [
        header.path.name
        for header, grid in images
        if not grid.same_as(native) and not (recipe.in_mni and mni_evidence(grid, header.space, header.path))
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


def _sentences(recipe: VolumeRecipe, n_elsewhere: int) -> tuple[str, ...]:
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
    if recipe.kind == "lesion":
        sentences.append("Each lesion map was scaled to unit Euclidean norm.")
    elif recipe.normalise:
        sentences.append("Each image was divided by its own mean absolute intensity over the head.")
    else:
        sentences.append("Intensities were not normalised.")
    return tuple(sentences)
