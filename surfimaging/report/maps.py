"""The NIfTI maps of a results folder."""

from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from surfimaging.atlas.space import VolumeSpace
from surfimaging.report.pathway_parts import weights_of
from surfimaging.report.wording import caveats
from surfimaging.results import Results


def write_maps(results: Results, space: VolumeSpace, folder: Path) -> None:
    """The weights, each pathway, the pattern and the selection frequency, in the scans' world space."""

    def write(name: str, values: np.ndarray) -> None:
        image = nib.Nifti1Image(np.where(results.mask, values, 0).astype(np.float32), space.affine)
        code = "mni" if space.in_mni else "aligned"
        image.set_sform(space.affine, code)
        image.set_qform(space.affine, code)
        image.header.set_xyzt_units("mm")
        image.header["descrip"] = "; ".join([f"SURF {name}", *caveats(results)])
        (folder / f"{name}.nii.gz").write_bytes(igzip.compress(image.to_bytes(), 1, mtime=0))

    write("weights", results.weights)
    write("pattern", results.pattern)
    if results.stability.n_half_samples:
        write("stability", results.stability.frequency)
    for pathway in results.pathways:
        write(f"pathway_{pathway.number}", weights_of(results, pathway.number))
