import contextlib
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfimaging import InputError, load_model
from surfimaging.confounds import ConfoundCoding
from surfimaging.linear_model import LinearModel
from surfimaging.pathway import Pathway
from surfimaging.saved import model_file
from surfimaging.saved.model import ModelHeader, SavedModel

AGES = pd.DataFrame({"age": [40.0, 60.0]})
SCANS = np.arange(12.0).reshape(2, 2, 3)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    header = ModelHeader(
        written_by="0",
        target="MoCA",
        n_subjects=50,
        simulated=True,
        supported=True,
        predictor="ensemble",
        score_range=(0, 30),
        interval_level=0.9,
        half_widths={"ensemble": 2.0, "surf": None},
        confounds=ConfoundCoding.learn(AGES),
        recipe="",
    )
    pathway = Pathway(4.0, (np.array([1.0, 0]), np.array([0, 0, 1.0])))
    models = {
        "surf": LinearModel(0.5 * pathway.dense(), 1.0, np.array([3.0])),
        "ensemble": LinearModel(np.ones((2, 3)), -5.0, np.array([1.0])),
    }
    path = tmp_path_factory.mktemp("model") / "model.npz"
    model_file.save_model(SavedModel(header, models, (pathway,), np.full((2, 3), 0.5), np.ones((2, 3))), path)
    return path


def rewritten(saved, folder, **changes):
    with np.load(saved) as archive:
        arrays = {name: array for name, array in (dict(archive) | changes).items() if array is not None}
    np.savez(folder / "changed.npz", **arrays)
    return folder / "changed.npz"


def test_a_saved_model_predicts_as_worked_out_by_hand(saved):
    model = load_model(saved)
    assert model.predict(SCANS, AGES).tolist() == [15 - 5 - 1, 30]
    assert model.predict(SCANS, AGES, model="surf").tolist() == [4 + 1 - 3, 16 + 1 + 3]
    assert np.array(model.predict_interval(SCANS, AGES)).tolist() == [[7, 28], [11, 30]]
    assert np.array(model.predict_interval(SCANS, AGES, model="surf")).tolist() == [[0, 0], [30, 30]]
    assert model.contributions(SCANS).tolist() == [[2], [14]]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SCANS[:, :, :2], AGES), {}, r"\(subjects, 2, 3\), but got \(2, 2, 2\)"),
        ((SCANS * np.nan, AGES), {}, "missing or infinite"),
        ((SCANS,), {}, "needs `confounds`: a table of age"),
        ((SCANS, AGES[:1]), {}, "a row for each scan"),
        ((SCANS, AGES), {"model": "ridge"}, "ensemble or surf"),
    ],
)
def test_input_that_does_not_fit_is_refused(saved, arguments, options, message):
    with pytest.raises(InputError, match=message):
        load_model(saved).predict(*arguments, **options)


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    with pytest.raises(InputError, match=r"changed\.npz was written by a newer surfimaging.*Upgrade"):
        load_model(rewritten(saved, tmp_path, format_version=np.array(3), header=None))


@pytest.mark.parametrize(
    "changes",
    [
        {"format_version": None},
        {"header": np.frombuffer(b"{}", np.uint8)},
        {"surf_coef": None},
        {"surf_coef": np.ones((3, 2))},
        {"ensemble_intercept": np.array(np.nan)},
        {"pathway_scales": np.array(1.0)},
        {"ensemble_coef": np.ones((2, 3), dtype=object)},
    ],
    ids=["no version", "empty header", "no weights", "wrong shape", "NaN", "scalar", "pickle"],
)
def test_an_altered_file_is_called_damaged(saved, tmp_path, changes):
    with pytest.raises(InputError, match=r"changed\.npz is damaged"):
        load_model(rewritten(saved, tmp_path, **changes))


@settings(max_examples=150)
@given(st.data())
def test_damage_anywhere_is_refused_or_harmless(saved, data):
    content = bytearray(saved.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] ^= data.draw(st.integers(1, 255))
    damaged = saved.with_name("damaged.npz")
    damaged.write_bytes(content[:place] if data.draw(st.booleans()) else content)
    with contextlib.suppress(InputError):
        assert load_model(damaged).predict(SCANS, AGES).tolist() == [9, 30]


def test_an_array_that_claims_terabytes_is_called_damaged(saved, tmp_path):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)})
    path = rewritten(saved, tmp_path, mean_scan=None)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("mean_scan.npy", claim.getvalue())
    with pytest.raises(InputError, match="is damaged"):
        load_model(path)


def test_a_file_past_the_size_limit_is_not_unpacked(saved, monkeypatch):
    monkeypatch.setattr(model_file, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="claims to unpack"):
        load_model(saved)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"model\.npz: there is no such model file"):
        load_model(tmp_path)
