"""Files that are known but not read, that claim too much, or that once broke a parser."""

import base64
import bz2
import gzip
import io
import math
import re
import sqlite3
import struct
import zipfile
import zlib

import h5py
import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from pipelines.fuzz.campaign import fuzz
from pipelines.fuzz.matrix_samples import FORMS
from pipelines.fuzz.targets import TARGETS, Sample
from pipelines.fuzz.tool_files import save_matlab
from surfimaging import load_cohort, load_model
from surfimaging.errors import InputError
from surfimaging.formats.connectomes import read_connectome
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.matrix_files import afni, graphml
from surfimaging.formats.stacks import read_stack
from surfimaging.formats.tables import read_table
from tests.cohort.writers import counts, matrix_study


def refusal(path, key=None):
    with pytest.raises(InputError) as caught:
        read_connectome(path, key, ReadOptions("connectomes"))
    assert str(path) in str(caught.value)
    return str(caught.value)


def written(folder, form, change=lambda content: content):
    FORMS[form][0](folder / "scan", counts(1)[0])
    (folder / "scan").write_bytes(change((folder / "scan").read_bytes()))
    return folder / "scan"


def archive(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    return packed.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table people (id)")
    content = connection.serialize()
    connection.close()
    return content


UNREAD = {
    "R data": gzip.compress(b"X\n\0\0\0\3\0\4\3\1"),
    "OpenDocument": archive(mimetype="application/vnd.oasis.opendocument.spreadsheet"),
    "zip archive": archive(scan="1,2\n2,1\n"),
    "bzip2": bz2.compress(b"1,2\n2,1\n"),
    "SQLite": database(),
    "DICOM": bytes(128) + b"DICM\2\0",
    "MRtrix3 tractogram": b"mrtrix tracks\ncount: 5\nEND\n\0\0",
    "Matrix Market": b"%%MatrixMarket matrix coordinate real symmetric\n9 9 4\n2 1 5\n3 1 5\n4 1 5\n5 1 5\n",
    "GML": b"graph [\n  node [\n    id 0\n  ]\n]\n",
    "web page": b"\n<!DOCTYPE html>\n<html>Sign in</html>",
    "JSON": b"[[0, 1],\n [1, 0]]",
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_known_format_is_named_and_never_called_damaged(tmp_path, name):
    (path := tmp_path / "file").write_bytes(UNREAD[name])
    with pytest.raises(InputError, match=f"{name}.*not read"):
        read_table(path, [], ReadOptions())
    assert name in refusal(path) and "damaged" not in refusal(path)


@pytest.mark.parametrize("last", [0, -1])
def test_a_sparse_array_whose_index_runs_backwards_is_damaged(tmp_path, last):
    savemat(path := tmp_path / "sparse.mat", {"W": csc_array(1 - np.eye(4))})
    sound, damaged = (struct.pack("<5i", 0, 3, 6, 9, end) for end in (12, last))
    path.write_bytes(path.read_bytes().replace(sound, damaged))
    assert "damaged" in refusal(path)


def test_a_sound_file_of_another_kind_is_named(tmp_path):
    with pytest.raises(InputError, match="is a GraphML file, not a table"):
        read_table(written(tmp_path, "graphml"), [], ReadOptions())
    series = written(
        tmp_path, "cifti", lambda content: content[:504] + struct.pack("<i", 3004) + content[508:]
    )
    assert "time series" in refusal(series) and "-cifti-correlation" in refusal(series)
    points = nib.gifti.GiftiDataArray(np.eye(3, dtype=np.float32), "NIFTI_INTENT_POINTSET")
    series.write_bytes(nib.GiftiImage(darrays=[points]).to_bytes())
    assert "GIFTI surface" in refusal(series)
    save_matlab(series, {"W": {"counts": np.eye(4)}})
    assert "struct" in refusal(series) and "damaged" not in refusal(series)


@pytest.mark.parametrize(
    ("form", "root"), [("graphml", b"graphml"), ("gifti", b"GIFTI"), ("cifti", b"CIFTI")]
)
def test_no_xml_entity_is_expanded(tmp_path, form, root):
    def with_entity(content):
        """Of the same length, so that the offsets of a CIFTI file hold."""
        start = re.search(rb"<(!DOCTYPE )?" + root, content).start()
        head = b"<!DOCTYPE " + root + b' [<!ENTITY e "text">]><' + root + b">&e;"
        return content[:start] + head + content[start + len(head) :]

    assert "entities" in refusal(written(tmp_path, form, with_entity))


def test_gifti_follows_no_link_and_inflates_no_more_than_it_states(tmp_path):
    linked = written(tmp_path, "gifti", lambda text: text.replace(b"GZipBase64Binary", b"ExternalFileBinary"))
    assert "ExternalFileBinary" in refusal(linked)
    bomb = b"<Data>" + base64.b64encode(zlib.compress(bytes(10**6))) + b"</Data>"
    assert "stated size" in refusal(
        written(tmp_path, "gifti", lambda text: re.sub(rb"<Data>.*</Data>", bomb, text))
    )


@pytest.mark.parametrize(("form", "module"), [("afni", afni), ("graphml", graphml)])
@pytest.mark.parametrize("limit", ["MAX_REGIONS", "MAX_CELLS", "MAX_TEXT_BYTES"])
def test_the_limits_hold(tmp_path, monkeypatch, form, module, limit):
    monkeypatch.setattr(module, limit, 7)
    assert "more than the limit of 7" in refusal(written(tmp_path, form), FORMS[form][1].get("key"))


def test_a_gifti_that_claims_too_many_regions_is_refused_unread(tmp_path):
    claimed = written(tmp_path, "gifti", lambda text: text.replace(b'="8"', b'="50000"'))
    assert "more than the limit" in refusal(claimed)


@pytest.mark.parametrize("code", [0xD800, 0x110000])
def test_names_that_are_no_unicode_are_refused(tmp_path, code):
    np.savez(tmp_path / "scan.npz", W=np.ones((2, 2)), names=np.array([97, code], "<u4").view("<U1"))
    assert "damaged" in refusal(tmp_path / "scan.npz")


def test_a_long_run_of_digits_is_no_hang(tmp_path):
    (tmp_path / "scan").write_text(("9" * 100_000 + "x\n") * 9)
    assert "neither a square matrix" in refusal(tmp_path / "scan")


def test_hdf5_text_of_variable_length_is_left_unread(tmp_path):
    with h5py.File(tmp_path / "all", "w") as file:
        file["fc"], file["subjects"] = counts(2), ["a", "b"]
    assert read_stack(tmp_path / "all", None, None).lists() == {"subjects": None}


def test_an_atlas_whose_name_is_too_long_for_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="neither a region table"):
        load_cohort(matrix_study(tmp_path, counts(2), atlas="9" * 5000))


def test_a_model_s_array_that_claims_too_much_takes_no_memory(tmp_path):
    np.savez(tmp_path / "model.npz", format_version=1)
    with zipfile.ZipFile(tmp_path / "model.npz", "a") as file, file.open("header.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "|u1", "fortran_order": False, "shape": (2**33,)}
        )
    with pytest.raises(InputError, match="header is cut off"):
        load_model(tmp_path / "model.npz")


@pytest.mark.parametrize("parser", TARGETS)
def test_a_quick_fuzz_finds_no_fault(tmp_path, parser):
    executions = {"spss": 2, "stata": 30}.get(parser, 80)
    outcome = fuzz(list(TARGETS[parser](tmp_path)), tmp_path, 0, math.inf, executions)
    assert (outcome.executions, list(outcome.faults)) == (executions, [])


def spin(path):
    while True:
        pass


@pytest.mark.parametrize(
    ("use", "fault"),
    [(lambda path: {}[path], "KeyError"), (lambda path: np.ones(2**29), "MemoryError"), (spin, "hang")],
)
def test_the_fuzzer_sees_each_kind_of_fault(tmp_path, monkeypatch, use, fault):
    monkeypatch.setattr("pipelines.fuzz.campaign.MOST_SECONDS", 0.1)
    [found] = fuzz([Sample(b"1,2\n", use)], tmp_path, 0, math.inf, 2).faults
    assert fault in found
