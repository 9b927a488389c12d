"""A cohort's regions: those that the manifest names, a saved model's, or else the files' own."""

import os
from collections import Counter

from surfimaging.atlas.labels import LabelVolume
from surfimaging.atlas.regions import BUILT_IN_ATLASES, builtin_atlas, numbered_atlas
from surfimaging.cohort.connectomes.stacks import read_options
from surfimaging.errors import Finding, InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.images import is_image
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.raw_matrix import EdgeList, Matrix, Raw, is_counting, label_number
from surfimaging.formats.region_table import Regions, named_atlas, placed, read_region_table
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Connectomes, Manifest
from surfimaging.wording import some, suggestion


def declared_regions(
    manifest: Manifest, settings: Connectomes, ledger: Ledger
) -> tuple[Regions | None, LabelVolume | None]:
    """The regions that `atlas` names, and the label volume if it names one."""
    name = settings.atlas.lower()
    if name == "none":
        return None, None
    if name in BUILT_IN_ATLASES:
        atlas = builtin_atlas(name)
        return Regions(atlas, atlas.freesurfer_ids), None
    path = manifest.locate(settings.atlas)
    if "." not in path.name and not os.path.isfile(path):  # noqa: PTH113 (a long name makes Path raise)
        # The closest spelling of "dk84" would be a guess at the order.
        hint = suggestion(name, BUILT_IN_ATLASES) if len(name) > len("dk84-") else ""
        raise InputError(
            f'{manifest.path}: atlas = "{settings.atlas}" is neither a region table nor one of '
            f"{some([*BUILT_IN_ATLASES, 'none'])}.{hint}"
        )
    volume = None
    if is_image(path):
        from surfimaging.cohort.volumes.label_volume import read_parcellation  # brings nibabel

        regions, volume = read_parcellation(manifest, settings, read_options(settings), ledger)
    elif settings.atlas_table:
        raise InputError(
            f"{manifest.path}: atlas_table names the labels of a volume, but {path.name} is not an image."
        )
    else:
        ledger.checksums[path] = sha256(path)
        regions = read_region_table(path, read_options(settings))
        ledger.add(regions.findings)
    if len(regions.atlas) < 2:
        raise InputError(f"{path} lists fewer than two regions.")
    return regions, volume


def own_regions(sample: list[Raw], nodes: list[str], settings: Connectomes) -> Regions:
    """Without an atlas, the regions are those of most files."""
    matrices = [raw for raw in sample if isinstance(raw, Matrix)]
    named = None
    if matrices:
        size = Counter(len(matrix.values) for matrix in matrices).most_common(1)[0][0]
        named = next((matrix for matrix in matrices if matrix.names and len(matrix.names) == size), None)
        names = named.names if named else None
    else:
        listed = all(isinstance(raw, EdgeList) and raw.listed for raw in sample)
        size, names = _regions_of_nodes(nodes, listed, settings.first_node)
    require_within(MAX_REGIONS, size, "regions", sample[0].source)
    kept = [row for row in range(size) if row + 1 not in settings.drop_rows]
    if len(kept) < 2:
        raise InputError(f"{sample[0].source} has fewer than two regions.")
    atlas = named_atlas("none", [names[row] for row in kept]) if names else numbered_atlas(len(kept))
    findings: list[Finding] = []
    if named and named.coordinates is not None:
        atlas = placed(atlas, named.coordinates[kept], named.source, findings)
    return Regions(atlas, findings=tuple(findings))


def _regions_of_nodes(
    nodes: list[str], listed: bool, first: int | None
) -> tuple[int, tuple[str, ...] | None]:
    """How many regions there are, and their names. A graph that lists its nodes has no others."""
    numbers = [number for node in nodes if (number := label_number(node)) is not None]
    if len(numbers) <= len(nodes) / 2:
        return len(nodes), tuple(nodes if listed else sorted(nodes))
    ascending = sorted(nodes, key=lambda node: label_number(node) or 0)
    if listed and not is_counting(ascending):
        return len(nodes), tuple(ascending)
    return max(numbers) + 1 - (min(1, *numbers) if first is None else first), None


def first_node(manifest: Manifest, settings: Connectomes, nodes: list[str], regions: Regions) -> int | None:
    """Whether edge lists count rows from 0 or 1; None if their nodes are names or label numbers."""
    numbers = {number for node in nodes if (number := label_number(node)) is not None}
    size = len(regions.atlas) + len(set(settings.drop_rows))
    labels = set(regions.numbers or ())
    if settings.first_node is not None or len(numbers) <= len(nodes) / 2:
        return settings.first_node
    # A built-in order's label numbers are FreeSurfer's, and the low ones could as well be rows.
    own_labels = regions.atlas.freesurfer_ids is None and 0 not in labels
    if set(nodes) <= set(regions.atlas.names) or (numbers <= labels and (own_labels or max(numbers) > size)):
        return None
    if (0 in numbers) != (size in numbers) or max(numbers) > size:
        return 0 if 0 in numbers else 1
    raise InputError(
        f"{manifest.path}: the nodes of the edge lists run from {min(numbers)} to {max(numbers)}, which "
        f"does not show whether the {size} regions are counted from 0 or from 1. Set first_node = 0 or 1 "
        "under [connectomes]."
    )
