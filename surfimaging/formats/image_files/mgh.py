"""FreeSurfer's .mgh, and .mgz, which is the same gzipped."""

from pathlib import Path

from surfimaging.formats.image_files.header import Header, Placement, header_block, voxel_layout
from surfimaging.formats.interface import Format, starts_with

SIZE = 90


def read(path: Path) -> Header:
    from nibabel.freesurfer.mghformat import MGHHeader
    from nibabel.volumeutils import shape_zoom_affine

    block = header_block(path, SIZE)
    parsed = MGHHeader(block, check=False)
    # nibabel replaces a goodRASFlag of 0, and the axes with it, by a guess.
    if int.from_bytes(block[28:30], "big", signed=True) > 0:
        placement = Placement(parsed.get_affine().astype(float))
    else:
        placement = Placement.unoriented(shape_zoom_affine(parsed.get_data_shape()[:3], (1, 1, 1)))
    return Header(path, (path,), placement, *voxel_layout(parsed))


FORMAT = Format("an MGH image", starts_with(b"\0\0\0\1"), image=read)
