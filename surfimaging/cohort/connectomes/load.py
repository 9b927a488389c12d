"""A cohort's connectomes as a (subjects, regions, regions) tensor, with a last mode for several views."""

from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES, builtin_atlas, numbered_atlas
from surfimaging.cohort.checks import comparisons
from surfimaging.cohort.connectomes import checks
from surfimaging.cohort.connectomes.alignment import Aligner
from surfimaging.cohort.connectomes.weights import TRANSFORM_SENTENCES, symmetric, transformed
from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.recipe import MatrixRecipe, Recipe
from surfimaging.cohort.scan_set import ScanSet, scans_to_check
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.store.stacking import LoadOptions, StackingPlan, digest_of, in_threads, stack_scans
from surfimaging.errors import InputError
from surfimaging.formats.arrays import Stack, read_connectome, read_stack
from surfimaging.formats.files import sha256
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.raw_matrix import EdgeList, Matrix, Raw, label_number
from surfimaging.formats.region_table import Regions, named_atlas, read_region_table
from surfimaging.formats.tables import TableFormat
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Connectomes, Manifest
from surfimaging.wording import some, suggestion

SAMPLED_SUBJECTS = 7


class _Reader:
    """Each participant's raw connectomes, one a view."""

    def __init__(self, manifest: Manifest, settings: Connectomes, roster: Roster) -> None:
        self.roster, self.keys = roster, settings.per_view(settings.key)
        self.form = TableFormat("connectomes", settings.encoding, settings.decimal)
        self.stacks: list[Stack] = []
        for name, key in zip(filter(None, settings.per_view(settings.stack)), self.keys, strict=False):
            stack = read_stack(manifest.locate(name), key, settings.subjects_axis)
            if len(stack.matrices) != roster.table_length:
                raise InputError(
                    f"{stack.path} holds {len(stack.matrices)} matrices, but "
                    f"{manifest.participants.table[0]} has {roster.table_length} rows. A stack follows the "
                    "table's rows one to one."
                )
            self.stacks.append(stack)

    @property
    def files(self) -> list[Path]:
        return [stack.path for stack in self.stacks] + [path for paths in self.roster.files for path in paths]

    def read(self, subject: int) -> list[Raw]:
        if self.stacks:
            return [stack[self.roster.rows[subject]] for stack in self.stacks]
        paths = self.roster.files[subject]
        return [read_connectome(path, key, self.form) for path, key in zip(paths, self.keys, strict=True)]

    def sample(self) -> list[Raw]:
        """The first few that can be read. The others are reported when everyone is read."""
        sample: list[list[Raw]] = []
        for subject in range(len(self.roster.ids)):
            with suppress(InputError):
                sample.append(self.read(subject))
            if len(sample) == SAMPLED_SUBJECTS:
                break
        return [raw for views in sample or [self.read(0)] for raw in views]


def load_connectomes(
    manifest: Manifest, roster: Roster, options: LoadOptions, ledger: Ledger, model: Recipe | None
) -> ScanSet:
    settings = manifest.connectomes
    assert settings is not None
    declared = None
    with ledger.attempt("atlas"):
        declared = _declared_regions(manifest, settings, ledger)
    reader = _Reader(manifest, settings, roster)
    sample = reader.sample()
    nodes = _all_nodes(reader, options) if any(isinstance(raw, EdgeList) for raw in sample) else []
    trained = _trained_recipe(manifest, settings, declared, model, ledger) if model else None
    regions = declared or (Regions(trained.space.atlas) if trained else _own_regions(sample, nodes, settings))
    recipe = trained or MatrixRecipe.of(regions.atlas, settings.views, settings.transform)
    aligner = Aligner(regions, settings.drop_rows, _first_node(manifest, nodes, regions))
    view_order = [settings.views.index(view) for view in recipe.views] or [0]
    box = Box.whole((len(recipe.names),) * 2 + ((len(recipe.views),) if recipe.views else ()))
    edges = checks.sketched_edges(len(recipe.names))

    def encode(subject: int) -> tuple[CroppedScan, ScanSummary]:
        raws = reader.read(subject)
        return _encode([raws[view] for view in view_order], aligner, recipe, edges)

    decisive = digest_of(
        settings.model_dump(), recipe.model_dump(), regions.numbers, reader.stacks and roster.rows
    )
    plan = StackingPlan(
        len(roster.ids), encode, np.dtype(np.float32), box, lambda _: box, reader.files, decisive
    )
    assembled = stack_scans(plan, options, ledger)
    scans = scans_to_check(roster, assembled)
    remarks = comparisons.report_remarks(scans, checks.REMARKS, ledger)
    typical = model.typical if model else comparisons.describe(scans)
    _check(scans, recipe, manifest, ledger, training=model is None)
    if typical:
        comparisons.check_unlike(scans, typical, model is None, ledger)
    return ScanSet(assembled.X, recipe, typical, _sentences(recipe, remarks), [scan.id for scan in scans])


def _encode(
    raws: list[Raw], aligner: Aligner, recipe: MatrixRecipe, edges: tuple[np.ndarray, np.ndarray]
) -> tuple[CroppedScan, ScanSummary]:
    remarks: set[str] = set()
    matrices = [symmetric(aligner.align(raw, remarks), raw.source, remarks) for raw in raws]
    remarks.update("negative" for matrix in matrices if matrix.min() < 0)
    views = [transformed(matrix, recipe.transform) for matrix in matrices]
    values = np.stack(views, axis=-1) if recipe.views else views[0]
    patch = CroppedScan(Box.whole(values.shape), values)
    # The geometric mean weighs views of any unit alike, and is zero if one is empty.
    size = float(np.prod([np.abs(matrix).mean() ** (1 / len(raws)) for matrix in matrices]))
    sketch = np.array([view[edges] for view in views])
    return patch, ScanSummary(patch.box, 1.0, patch.digest(), size, sketch, sorted(remarks))


def _check(
    scans: list[comparisons.Scan], recipe: MatrixRecipe, manifest: Manifest, ledger: Ledger, training: bool
) -> None:
    negative = [scan.id for scan in scans if "negative" in scan.summary.remarks]
    if negative and recipe.transform in ("log", "sqrt"):
        fix = 'For signed weights such as correlations, set transform = "none" under [connectomes].'
        ledger.refuse(
            "negative-weights",
            f'{manifest.path}: the transform "{recipe.transform}" is not defined for negative values, which '
            f"the matrices of {some(negative)} hold. "
            f"{fix if training else 'The model was trained on weights without any.'}",
        )
    comparisons.check_empty(scans, ledger)
    checks.check_odd_asymmetry(scans, ledger)
    checks.check_region_order(scans, recipe.space.atlas, ledger)
    if training:
        comparisons.check_copies(comparisons.filled(scans), ledger)
        checks.check_near_copies(scans, ledger)


def _declared_regions(manifest: Manifest, settings: Connectomes, ledger: Ledger) -> Regions | None:
    name = settings.atlas.lower()
    if name == "none":
        return None
    if name in BUILT_IN_ATLASES:
        atlas = builtin_atlas(name)
        return Regions(atlas, atlas.freesurfer_ids)
    path = manifest.locate(settings.atlas)
    if "." not in path.name and not path.is_file():
        # The closest spelling of "dk84" would be a guess at the order.
        hint = suggestion(name, BUILT_IN_ATLASES) if len(name) > len("dk84-") else ""
        raise InputError(
            f'{manifest.path}: atlas = "{settings.atlas}" is neither a region table nor one of '
            f"{some([*BUILT_IN_ATLASES, 'none'])}.{hint}"
        )
    ledger.checksums[path] = sha256(path)
    return read_region_table(path, TableFormat("connectomes", settings.encoding, settings.decimal), ledger)


def _all_nodes(reader: _Reader, options: LoadOptions) -> list[str]:
    """The nodes of all edge lists: one person's list may leave out the first or the last region."""

    def nodes_of(subject: int) -> list[str]:
        return [node for raw in reader.read(subject) if isinstance(raw, EdgeList) for node in raw.nodes]

    found = in_threads(nodes_of, range(len(reader.roster.ids)), "Listing nodes", options, Ledger())
    return list(dict.fromkeys(node for nodes in found.values() for node in nodes))


def _own_regions(sample: list[Raw], nodes: list[str], settings: Connectomes) -> Regions:
    """Without an atlas, the regions are those of most files."""
    matrices = [raw for raw in sample if isinstance(raw, Matrix)]
    numbers = [number for node in nodes if (number := label_number(node)) is not None]
    if matrices:
        size = Counter(len(matrix.values) for matrix in matrices).most_common(1)[0][0]
        names = next(
            (matrix.names for matrix in matrices if matrix.names and len(matrix.names) == size), None
        )
    elif len(numbers) > len(nodes) / 2:
        first = min(1, *numbers) if settings.first_node is None else settings.first_node
        size, names = max(numbers) + 1 - first, None
    else:
        size, names = len(nodes), tuple(sorted(nodes))
    require_within(MAX_REGIONS, size, "regions", sample[0].source)
    kept = [row for row in range(size) if row + 1 not in settings.drop_rows]
    if len(kept) < 2:
        raise InputError(f"{sample[0].source} has fewer than two regions.")
    return Regions(named_atlas("none", [names[row] for row in kept]) if names else numbered_atlas(len(kept)))


def _first_node(manifest: Manifest, nodes: list[str], regions: Regions) -> int | None:
    """Whether edge lists count rows from 0 or 1; None if their nodes are names or label numbers."""
    settings = manifest.connectomes
    assert settings is not None
    numbers = {number for node in nodes if (number := label_number(node)) is not None}
    size = len(regions.atlas) + len(set(settings.drop_rows))
    labels = set(regions.numbers or ())
    if settings.first_node is not None or len(numbers) <= len(nodes) / 2:
        return settings.first_node
    # A built-in order's label numbers are FreeSurfer's, and the low ones could as well be rows.
    own_labels = regions.atlas.freesurfer_ids is None and 0 not in labels
    if numbers <= labels and (own_labels or max(numbers) > size):
        return None
    if (0 in numbers) != (size in numbers) or max(numbers) > size:
        return 0 if 0 in numbers else 1
    raise InputError(
        f"{manifest.path}: the nodes of the edge lists run from {min(numbers)} to {max(numbers)}, which "
        f"does not show whether the {size} regions are counted from 0 or from 1. Set first_node = 0 or 1 "
        "under [connectomes]."
    )


def _trained_recipe(
    manifest: Manifest, settings: Connectomes, declared: Regions | None, model: Recipe, ledger: Ledger
) -> MatrixRecipe:
    """The model's recipe, if the manifest describes the same regions and views."""
    recipe = model.scans
    if not isinstance(recipe, MatrixRecipe):
        raise InputError(f"{manifest.path} describes connectomes, but the model was trained on volumes.")
    if (declared.atlas.names != recipe.names) if declared else (recipe.atlas != "none"):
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


def _sentences(recipe: MatrixRecipe, remarks: list[str]) -> tuple[str, ...]:
    if recipe.atlas in BUILT_IN_ATLASES:
        origin = f" of the Desikan-Killiany atlas, in the order {recipe.atlas}"
    else:
        origin = "" if recipe.atlas == "none" else f", listed in {recipe.atlas}"
    views = [f"The views {some(recipe.views, 20)} formed a third mode."] if recipe.views else []
    return (
        f"Each connectome had {len(recipe.names)} regions{origin}.",
        *(checks.REMARKS[code].message for code in remarks),
        "Self-connections were set to zero.",
        TRANSFORM_SENTENCES[recipe.transform],
        *views,
    )
