"""The list of all formats. A file's content decides which it has, never its suffix."""

from pathlib import Path

from surfimaging.errors import InputError
from surfimaging.formats import unread
from surfimaging.formats.files import read_start, reading
from surfimaging.formats.image_files import analyze, mgh, nifti
from surfimaging.formats.interface import START_BYTES, Format, ReadOptions
from surfimaging.formats.matrix_files import afni, cifti, gifti, graphml, hdf5, matlab4, matlab5, numpy_files
from surfimaging.formats.matrix_files.container import Container
from surfimaging.formats.table_files import delimited, fsl_atlas, mricron, spss, stata, workbook
from surfimaging.formats.table_files.sheet import CellSheet

# The first that recognises a file has it, so a special case stands above its general form.
FORMATS = (
    numpy_files.NPY,
    numpy_files.NPZ,
    hdf5.FORMAT,
    matlab5.FORMAT,
    afni.FORMAT,
    cifti.FORMAT,
    gifti.FORMAT,
    graphml.FORMAT,
    fsl_atlas.FORMAT,
    mricron.FORMAT,
    spss.FORMAT,
    stata.FORMAT,
    nifti.NIFTI_1,
    nifti.NIFTI_2,
    analyze.FORMAT,
    mgh.FORMAT,
    *unread.FORMATS,
    workbook.FORMAT,
    matlab4.FORMAT,
    delimited.FORMAT,  # takes whatever is left
)


def identify(path: Path) -> Format:
    start = read_start(path, START_BYTES)
    return next(found for found in FORMATS if found.recognises(start))


def wrong_format(path: Path, found: Format, wanted: str) -> InputError:
    """The refusal of a sound file that does not give what is `wanted`, such as "a table"."""
    if found.advice:
        return InputError(f"{path} is {found.name}, which is not read. {found.advice}")
    return InputError(f"{path} is {found.name}, not {wanted}. Check the path in the manifest.")


def read_sheets(path: Path, options: ReadOptions, wanted: str = "a table") -> list[CellSheet]:
    """The sheets that are not empty; a text file has one."""
    found = identify(path)
    if found.sheets is None:
        raise wrong_format(path, found, wanted)
    with reading(path, found.name):
        sheets = [sheet for sheet in found.sheets(path, options) if sheet.rows]
    if not sheets:
        raise InputError(f"{path} holds no data.")
    return sheets


def open_container(path: Path, found: Format | None = None) -> Container | None:
    """List a file's arrays without reading them; None if its format has no arrays."""
    found = found or identify(path)
    if found.arrays is None:
        return None
    with reading(path, found.name):
        return found.arrays(path)
