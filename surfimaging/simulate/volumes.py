"""Simulated grey-matter maps in MNI space."""

from collections.abc import Iterator

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import gaussian_filter

VOXEL_SIZE = 4  # mm
BLOB_SD = np.array([5.0, 8.0, 5.0])  # mm; longest from back to front, like a hippocampus
BLOB_EFFECT = 0.15  # change in log density at a blob's centre, for one SD of its load
NOISE_SD = 0.08  # of the log density
FULL_DENSITY = 1000


def grey_matter_maps(
    centres: np.ndarray, loads: np.ndarray, rng: np.random.Generator
) -> Iterator[nib.Nifti1Image]:
    """One map for each row of `loads`, which says how dense the tissue is around each centre (MNI mm)."""
    from nilearn.datasets import load_mni152_gm_template  # slow to import, and only volumes need it

    template = load_mni152_gm_template(resolution=VOXEL_SIZE)
    density = template.get_fdata()
    density[density < 0.1] = 0
    positions = apply_affine(template.affine, np.moveaxis(np.indices(density.shape), 0, -1))
    blobs = np.exp(-0.5 * (((positions[..., None, :] - centres) / BLOB_SD) ** 2).sum(axis=-1))
    for load in loads:
        noise = gaussian_filter(rng.standard_normal(density.shape), sigma=1, mode="wrap")
        log_change = BLOB_EFFECT * blobs @ load + NOISE_SD * noise / noise.std()
        scan = np.rint(FULL_DENSITY * density * np.exp(log_change)).astype(np.int16)
        image = nib.Nifti1Image(scan, template.affine)
        image.set_sform(template.affine, code="mni")
        image.set_qform(template.affine, code="mni")
        image.header.set_xyzt_units("mm")
        yield image
