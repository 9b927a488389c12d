"""The NIfTI maps of a results folder."""

from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip

from surfimaging.atlas.space import VolumeSpace
from surfimaging.report.pathway_parts import searched, weights_of
from surfimaging.report.wording import caveats
from surfimaging.results import Results


def write_maps(results: Results, space: VolumeSpace, folder: Path) -> None:
    """Each map on the analysis grid, in the scans' world space."""

    def write(name: str, values: np.ndarray | None, mask: np.ndarray = results.mask) -> None:
        if values is None:
            return
        image = nib.Nifti1Image(np.multiply(values, mask, dtype=np.float32) + 0, space.affine)
        code = "mni" if space.in_mni else "aligned"
        image.set_sform(space.affine, code)
        image.set_qform(space.affine, code)
        image.header.set_xyzt_units("mm")
        image.header["descrip"] = "; ".join([f"SURF {name}", *caveats(results)])
        (folder / f"{name}.nii.gz").write_bytes(igzip.compress(image.to_bytes(), 1, mtime=0))

    write("core_weights", results.core_weights, searched(results))
    write("core_probability", results.core_probability, searched(results))
    write("core_mask", results.core_mask, searched(results))
    write("ensemble_pattern", results.ensemble_pattern)
    write("weights", results.weights)
    write("pattern", results.pattern)
    if results.stability.n_half_samples:
        write("stability", results.stability.frequency)
    for pathway in results.pathways:
        write(f"pathway_{pathway.number}", weights_of(results, pathway.number))
