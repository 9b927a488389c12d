"""A cohort's connectomes as a (subjects, regions, regions) tensor, with a last mode for several views."""

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES
from surfimaging.cohort.checks import comparisons, copies
from surfimaging.cohort.connectomes import checks, functional, order
from surfimaging.cohort.connectomes.alignment import Aligner
from surfimaging.cohort.connectomes.reader import ConnectomeReader
from surfimaging.cohort.connectomes.regions import declared_regions, first_node, own_regions
from surfimaging.cohort.connectomes.weights import TRANSFORM_SENTENCES, symmetric, transformed
from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.recipe import MatrixRecipe, Recipe
from surfimaging.cohort.scan_set import ScanSet, scans_to_check
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.store.stacking import LoadOptions, Stacked, StackingPlan, digest_of, stack_scans
from surfimaging.errors import InputError
from surfimaging.formats.images import is_image
from surfimaging.formats.raw_matrix import EdgeList, Raw
from surfimaging.formats.region_table import Regions
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Connectomes, Manifest
from surfimaging.wording import some


def load_connectomes(
    manifest: Manifest, roster: Roster, options: LoadOptions, ledger: Ledger, model: Recipe | None
) -> ScanSet:
    settings = manifest.connectomes
    assert settings is not None
    declared = label_volume = None
    if not (model and _atlas_is_left_to_model(manifest, settings, model)):
        with ledger.attempt("atlas"):
            declared, label_volume = declared_regions(manifest, settings, ledger)
    reader = ConnectomeReader(manifest, settings, roster)
    ledger.add(reader.stacks.findings if reader.stacks else ())
    sample = reader.sample()
    nodes = reader.all_nodes(options) if any(isinstance(raw, EdgeList) for raw in sample) else []
    if model:
        recipe = _trained_recipe(manifest, settings, declared, model, ledger)
        regions = declared or Regions(recipe.space.atlas, recipe.label_numbers or recipe.freesurfer_ids)
    else:
        regions = declared or own_regions(sample, nodes, settings)
        ledger.add(regions.findings)
        recipe = _new_recipe(manifest, settings, regions, ledger)
    aligner = Aligner(regions, settings.drop_rows, first_node(manifest, settings, nodes, regions))
    stacked = _stack(reader, aligner, recipe, settings, options, ledger)

    scans = scans_to_check(roster, stacked)
    remarks = comparisons.report_remarks(scans, checks.REMARKS, ledger)
    typical = model.typical if model else comparisons.describe(scans)
    n_views = len(recipe.functional_views)
    by_view = [] if model else [sample[view::n_views] for view in range(n_views)]
    functional.check_kind(scans, by_view, recipe, manifest, ledger)
    checks.check_weights(scans, recipe, manifest, model is None, ledger)
    order.check_region_order(scans, recipe, model is None, ledger)
    if model is None:
        copies.check_copies(comparisons.filled(scans), ledger)
        copies.check_near_copies(scans, stacked.X, ledger)
    if typical:
        comparisons.check_unlike(scans, typical, model is None, ledger)
    sentences = _sentences(recipe, remarks)
    return ScanSet(stacked.X, recipe, typical, sentences, [scan.id for scan in scans], label_volume)


def _stack(
    reader: ConnectomeReader,
    aligner: Aligner,
    recipe: MatrixRecipe,
    settings: Connectomes,
    options: LoadOptions,
    ledger: Ledger,
) -> Stacked:
    view_order = [settings.views.index(view) for view in recipe.views] or [0]
    size = len(recipe.names)
    box = Box.whole((size, size) + ((len(recipe.views),) if recipe.views else ()))
    sketched = np.ravel_multi_index(order.sketched_edges(size), (size, size))

    def encode(subject: int) -> tuple[CroppedScan, ScanSummary]:
        raws = reader.read(subject)
        return _encode([raws[view] for view in view_order], aligner, recipe, box, sketched)

    places = reader.places
    decisive = digest_of(
        settings.model_dump(),
        recipe.model_dump(exclude={"label_numbers"}),
        aligner.regions.numbers,
        places[0] if len(set(map(tuple, places))) == 1 else places,
    )
    n_subjects = len(reader.roster.ids)
    plan = StackingPlan(n_subjects, encode, np.dtype(np.float32), box, None, reader.files, decisive)
    return stack_scans(plan, options, ledger)


def _encode(
    raws: list[Raw], aligner: Aligner, recipe: MatrixRecipe, box: Box, sketched: np.ndarray
) -> tuple[CroppedScan, ScanSummary]:
    remarks: set[str] = set()
    views, size = [], 1.0
    for raw, is_functional in zip(raws, recipe.functional_views, strict=True):
        matrix = symmetric(aligner.align(raw, remarks), raw.source, remarks)
        strengths = np.abs(matrix).sum(axis=0, dtype=float)
        if not is_functional and matrix.min() < 0:
            remarks.add("negative")
        if not strengths.all() and strengths.any():
            remarks.update(map(checks.no_edges_remark, np.flatnonzero(strengths == 0).tolist()))
        # The geometric mean weighs views of any unit alike, and is zero if one is empty.
        size *= float(strengths.sum() / matrix.size) ** (1 / len(raws))
        views.append(transformed(matrix, "none" if is_functional else recipe.transform))
    scan = CroppedScan(box, np.stack(views, axis=-1) if recipe.views else views[0])
    sketch = np.array([view.take(sketched) for view in views])
    return scan, ScanSummary(box, 1.0, scan.digest(), size, sketch, sorted(remarks))


def _new_recipe(manifest: Manifest, settings: Connectomes, regions: Regions, ledger: Ledger) -> MatrixRecipe:
    if all(settings.functional) and settings.transform != "none":
        ledger.refuse(
            "not-functional",
            f'{manifest.path}: transform = "{settings.transform}" is for counts, and kind = "functional" for '
            "correlations. Remove one of the two under [connectomes].",
        )
    recipe = MatrixRecipe.of(regions.atlas, settings.views, settings.transform)
    return recipe.model_copy(
        update={
            "label_numbers": None if regions.atlas.freesurfer_ids else regions.numbers,
            "functional": settings.functional if any(settings.functional) else (),
        }
    )


def _atlas_is_left_to_model(manifest: Manifest, settings: Connectomes, model: Recipe) -> bool:
    """A model knows its regions, so the file that they came from need not travel with it."""
    path = manifest.locate(settings.atlas)
    own = isinstance(model.scans, MatrixRecipe) and model.scans.atlas == path.name
    return manifest.stand_in or (own and (not path.exists() or is_image(path)))


def _trained_recipe(
    manifest: Manifest, settings: Connectomes, declared: Regions | None, model: Recipe, ledger: Ledger
) -> MatrixRecipe:
    """The model's recipe, if the manifest describes the same regions and views."""
    recipe = model.scans
    if not isinstance(recipe, MatrixRecipe):
        raise InputError(f"{manifest.path} describes connectomes, but the model was trained on volumes.")
    if declared:
        same = declared.atlas.names == recipe.names or (model.version == 1 and _reread(declared, recipe))
    else:
        same = recipe.atlas == "none" or _atlas_is_left_to_model(manifest, settings, model)
    if not same:
        raise InputError(
            f'{manifest.path} has atlas = "{settings.atlas}", whose regions or their order are not those '
            f'that the model was trained on ("{recipe.atlas}", {len(recipe.names)} regions).'
        )
    if set(settings.views) != set(recipe.views):
        raise InputError(
            f"{manifest.path} has {some(settings.views) or 'a single view'}, but the model was trained on "
            f"{some(recipe.views) or 'a single view'}."
        )
    if "transform" in settings.model_fields_set and settings.transform != recipe.transform:
        ledger.note(
            "model-settings",
            f"The model's transform, \"{recipe.transform}\", was used in place of the manifest's.",
        )
    return recipe


def _reread(declared: Regions, recipe: MatrixRecipe) -> bool:
    """Models of version 1 may hold more or less of each line of the same table as its region's name."""
    if declared.atlas.name != recipe.atlas or len(declared.atlas) != len(recipe.names):
        return False
    pairs = zip(declared.atlas.names, recipe.names, strict=True)
    stems = [(fold(new.split(" #")[0]), fold(old.split(" #")[0])) for new, old in pairs]
    return all(new in old or old in new for new, old in stems)


def _sentences(recipe: MatrixRecipe, remarks: list[str]) -> tuple[str, ...]:
    if recipe.atlas in BUILT_IN_ATLASES:
        origin = f" of the Desikan-Killiany atlas, in the order {recipe.atlas}"
    else:
        origin = "" if recipe.atlas == "none" else f", listed in {recipe.atlas}"
    views = [f"The views {some(recipe.views, 20)} formed a third mode."] if recipe.views else []
    if any(recipe.functional) and recipe.transform != "none":
        views.append("Functional views were not transformed.")
    return (
        f"Each connectome had {len(recipe.names)} regions{origin}.",
        *(checks.REMARKS[code].message for code in remarks),
        "Self-connections were set to zero.",
        TRANSFORM_SENTENCES[recipe.transform],
        *views,
    )
