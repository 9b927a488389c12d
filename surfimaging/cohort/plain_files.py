"""New scans that are named as files, with no manifest: the model's recipe stands in for one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES
from surfimaging.cohort.participants.ids import SCAN_SUFFIX
from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.recipe import Recipe, VolumeRecipe
from surfimaging.errors import InputError
from surfimaging.manifest.keys import Connectomes, Manifest, Volumes
from surfimaging.wording import some


def stand_in_manifest(files: Sequence[Path], model: Recipe) -> Manifest:
    """A manifest that reads files as the model's own did. Messages call it by the first file's path."""
    if not files:
        raise InputError("No scan was named.")
    scans = model.scans
    if isinstance(scans, VolumeRecipe):
        return Manifest(volumes=Volumes(files="{id}", kind=scans.kind)).standing_in_for(files[0])
    key = model.matrix_key
    if scans.views and not (isinstance(key, dict) and set(key) == set(scans.views)):
        patterns = ", ".join(f'{view} = "…/{{id}}.csv"' for view in scans.views)
        raise InputError(
            f"The model needs several matrices a person ({some(scans.views)}), so the scans must be named in "
            f"a manifest, with files = {{ {patterns} }} under [connectomes]."
        )
    atlas = scans.atlas if scans.atlas in BUILT_IN_ATLASES else "none"
    settings = Connectomes(
        files="{id}", atlas=atlas, key=key, drop_rows=model.drop_rows, first_node=model.first_node
    )
    return Manifest(connectomes=settings).standing_in_for(files[0])


def roster_of_files(files: Sequence[Path], manifest: Manifest) -> Roster:
    # A shell's * names both halves of an Analyze pair.
    headers = {path.with_suffix("") for path in files if path.suffix == ".hdr"}
    files = [
        path for path in dict.fromkeys(files) if path.suffix != ".img" or path.with_suffix("") not in headers
    ]
    ids = [SCAN_SUFFIX.sub("", path.name) or path.name for path in files]
    if len(set(ids)) < len(ids):
        ids = [path.as_posix() for path in files]
    return Roster(
        ids=ids,
        files=[(path,) * len(manifest.patterns) for path in files],
        rows=list(range(len(files))),
        table_length=None,
        y=np.full(len(files), np.nan),
        people=np.arange(len(files)),
    )
