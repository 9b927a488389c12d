"""Formats that are known but not read, each with the way to one that is."""

import re
from collections.abc import Callable

from surfimaging.formats.interface import Format, starts_with


def _matches(pattern: bytes) -> Callable[[bytes], bool]:
    compiled = re.compile(pattern, re.DOTALL)
    return lambda start: bool(compiled.match(start))


AS_CSV = "Save it as .xlsx or CSV."
FROM_R = "In R, export it with write.csv."
UNPACK = "Unpack it, and name the files in it."
TO_NIFTI = "Convert it to NIfTI, as mrconvert or 3D Slicer do."
TO_CONNECTOME = "Count the streamlines between regions first, as tck2connectome does."
MARKUP = rb"(\xef\xbb\xbf)?\s*"

FORMATS = tuple(
    Format(name, recognises, advice=advice)
    for name, recognises, advice in (
        (
            "a file of pickled Python objects",
            _matches(rb"\x80[\x02-\x05](?!\0\0)"),
            "Loading it could run code. Save matrices with numpy.save, and tables as CSV.",
        ),
        ("an old or password-protected Excel file", starts_with(b"\xd0\xcf\x11\xe0"), AS_CSV),
        ("an OpenDocument file", starts_with(b"mimetypeapplication/vnd.oasis", at=30), AS_CSV),
        ("an Apple Numbers file", _matches(rb"PK\x03\x04.*Index/[\w/-]+\.iwa"), AS_CSV),
        ("a binary Excel workbook (.xlsb)", _matches(rb"PK\x03\x04.*xl/(_rels/)?workbook\.bin"), AS_CSV),
        ("a Word document", _matches(rb"PK\x03\x04.*word/(_rels/)?document\.xml"), "Save the table as CSV."),
        ("a PyTorch file", _matches(rb"PK\x03\x04.{26}[^\0]*?/data\.pkl"), "Save it with numpy.save."),
        ("a JASP or jamovi file", _matches(rb"PK\x03\x04.{26}(META-INF/MANIFEST|manifest\.json)"), AS_CSV),
        ("an R data file", _matches(rb"RD[AXB][23]\n|[XB]\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n"), FROM_R),
        ("a SAS data set", starts_with(b"\xc2\xea\x81\x60\xb3\x14\x11\xcf", at=12), "Export it as CSV."),
        ("a SAS transport file", starts_with(b"HEADER RECORD*******LIB"), "Export it as CSV."),
        ("an SPSS portable file", _matches(rb".{0,60}ASCII SPSS PORT FILE"), "Save it as .sav or CSV."),
        ("a Parquet file", _matches(rb"PAR1[\x00-\x1f]"), "Export it as CSV."),
        ("a Feather or Arrow file", starts_with(b"ARROW1\0", b"FEA1\0"), "Export it as CSV."),
        ("an SQLite database", starts_with(b"SQLite format 3\0"), "Export the table as CSV."),
        ("an Access database", starts_with(b"Standard Jet DB", b"Standard ACE DB", at=4), AS_CSV),
        ("an Octave text file", starts_with(b"# Created by Octave"), "Save it with save -v7."),
        ("an Octave binary file", starts_with(b"Octave-1-"), "Save it with save -v7."),
        ("a Matrix Market file", starts_with(b"%%MatrixMarket"), "Save the full matrix as CSV or .npy."),
        ("a Pajek network", _matches(rb"(?i)\s*\*(vertices|network)\s"), "Export it as GraphML."),
        (
            "a GML graph",
            _matches(rb"(Creator [^\n]*\n|Version [^\n]*\n|\s)*graph\s*\["),
            "Export it as GraphML.",
        ),
        ("a GEXF graph", _matches(MARKUP + rb"(<\?xml.*)?<gexf"), "Export it as GraphML."),
        ("a DICOM file", starts_with(b"DICM", at=128), "Convert the series to NIfTI with dcm2niix."),
        ("an MRtrix3 image", starts_with(b"mrtrix image"), TO_NIFTI),
        ("an NRRD image", starts_with(b"NRRD000"), TO_NIFTI),
        ("a MetaImage file", _matches(rb"ObjectType\s*=\s*Image"), TO_NIFTI),
        ("a MINC or NetCDF file", starts_with(b"CDF\x01", b"CDF\x02"), "Convert it to NIfTI with mnc2nii."),
        ("an ECAT image", starts_with(b"MATRIX7"), "Convert it to NIfTI with dcm2niix."),
        ("an Interfile header", starts_with(b"!INTERFILE"), "Convert it to NIfTI, as XMedCon does."),
        ("a VTK file", starts_with(b"# vtk DataFile"), TO_NIFTI),
        ("a TIFF image", starts_with(b"II*\0", b"MM\0*"), TO_NIFTI),
        ("an AFNI header", _matches(rb"\s*type\s*=\s*\w+-attribute"), "Convert it with 3dAFNItoNIFTI."),
        ("a Philips PAR header", starts_with(b"# === DATA DESCRIPTION FILE"), "Convert it with dcm2niix."),
        ("an MRtrix3 tractogram", starts_with(b"mrtrix tracks"), TO_CONNECTOME),
        ("a TrackVis tractogram", starts_with(b"TRACK\0"), TO_CONNECTOME),
        ("a PDF document", starts_with(b"%PDF-"), "Use the data file that it was made from."),
        ("a picture", starts_with(b"\x89PNG", b"\xff\xd8\xff"), "Use the data file that it was drawn from."),
        ("a web page", _matches(rb"(?i)" + MARKUP + rb"<(!doctype html|html)"), "Download the file itself."),
        ("an XML file", _matches(MARKUP + rb"<\?xml"), "Export its data as CSV."),
        (
            "a JSON file",
            _matches(MARKUP + rb'(\[\s*)?\{\s*"|\s*\[\s*\[[^\]]*\]\s*,'),
            "Export its data as CSV.",
        ),
        ("a tar archive", starts_with(b"ustar", at=257), UNPACK),
        ("a 7-Zip or RAR archive", starts_with(b"7z\xbc\xaf", b"Rar!\x1a"), UNPACK),
        ("a bzip2, xz or Zstandard file", _matches(rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd"), UNPACK),
    )
)
