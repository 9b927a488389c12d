import contextlib
import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfimaging import InputError, load_model
from surfimaging.learned.confounds import ConfoundCoding
from surfimaging.learned.intervals import Margins
from surfimaging.learned.linear_model import LinearModel
from surfimaging.learned.sites import ComBat
from surfimaging.pathway import CorePathway, Pathway
from surfimaging.saved import model_file
from surfimaging.saved.model import ModelHeader, SavedModel
from surfimaging.saved.signature import CohortSignature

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


@pytest.fixture(scope="module")
def with_sites(saved):
    """The same, with a core model, two sites in place of the age, and margins that follow the prediction."""
    plain, margins = load_model(saved), Margins(knots=(0, 20), below=(6, 2), above=(3, 1))
    names = ("ensemble", "surf", "core")
    header = plain.header.model_dump() | {
        "models": names,
        "margins": dict.fromkeys(names, margins),
        "confounds": ConfoundCoding.learn(pd.DataFrame({"centre": ["Lima", "Oslo"]})),
        "site": "centre",
    }
    factors = (np.array([0, 1.0]), np.array([1.0, 0, 0]))
    core = CorePathway(2.0, factors, factors, True, 0.01, np.zeros((0, 5)))
    shifts, spreads = np.repeat([[1.0], [-1]], 6, axis=1), np.repeat([[2.0], [1]], 6, axis=1)
    model = replace(
        plain,
        header=ModelHeader.model_validate(header),
        models=plain.models | {"core": LinearModel(core.dense(), 4.0, np.array([2.0]))},
        core_pathways=(core,),
        core_scale=np.ones((2, 3)),
        combat=ComBat(np.array(["Lima", "Oslo"]), np.zeros(6), np.zeros((1, 6)), shifts, spreads),
        signature=CohortSignature.of(SCANS),
        pathway_means={"core": np.array([1.5])},
    )
    model_file.save_model(model, saved.with_name("sites.npz"))
    return saved.with_name("sites.npz")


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


def test_sites_core_pathways_and_margins_work_out_as_by_hand(with_sites):
    model, scans, centres = (
        load_model(with_sites),
        SCANS[[0, 0, 0]],
        pd.DataFrame({"centre": ["lima", "Oslo", "Pune"]}),
    )
    # The pathway reads the value 3, which is harmonised to (3 − 1) / 2, to 3 + 1, and at the unseen site not.
    assert model.contributions(scans, centres, model="core").tolist() == [[2 - 1.5], [8 - 1.5], [6 - 1.5]]
    assert model.predict(scans, centres, model="core").tolist() == [4 + 2 + 1, 4 + 8 - 1, 4 + 6]
    assert np.array(model.predict_interval(scans, centres, model="core"))[:, 2].tolist() == [10 - 4, 10 + 2]
    assert model.header.half_widths["core"] == 3


@pytest.mark.parametrize(
    "spoil", [lambda array: None, lambda array: array[None], lambda array: array.astype("S3")]
)
def test_no_array_of_a_full_model_can_be_lost_or_misshapen_unnoticed(with_sites, tmp_path, spoil):
    with np.load(with_sites) as archive:
        arrays = {name: archive[name] for name in archive.files if name != "header"}
    for name, array in arrays.items():
        with pytest.raises(InputError, match="is damaged"):
            load_model(rewritten(with_sites, tmp_path, **{name: spoil(array)}))


@pytest.mark.parametrize(
    "changes",
    [
        {"predictor": "ridge"},
        {"models": ["ensemble", "other"]},
        {"site": "age"},
        {"classes": ["no", "yes"]},
        {"without_scans": [1.0]},
        {"score_range": [30, 0]},
        {"margins": {"core": {"knots": [1, 0], "below": [1, 1], "above": [1, 1]}}},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_header_at_odds_with_itself_is_called_damaged(with_sites, tmp_path, changes):
    header = json.dumps(load_model(with_sites).header.model_dump() | changes)
    with pytest.raises(InputError, match="is damaged"):
        load_model(rewritten(with_sites, tmp_path, header=np.frombuffer(header.encode(), np.uint8)))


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


def test_version_1_opens_with_the_stray_array_of_numpy_2_0_and_none_is_written(saved, tmp_path):
    earlier = Path(__file__).parents[1] / "fixtures/model-v1/volumes/model.npz"
    plain, stray = load_model(earlier), load_model(rewritten(earlier, tmp_path, allow_pickle=np.array(False)))
    scans = np.random.default_rng(0).random((3, *plain.mean_scan.shape))
    np.testing.assert_array_equal(stray.predict_interval(scans), plain.predict_interval(scans))
    assert "allow_pickle.npy" not in zipfile.ZipFile(saved).namelist()
    with pytest.raises(InputError, match="earlier release has no core"):
        plain.predict(scans, model="core")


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


def test_an_array_whose_header_cannot_be_parsed_is_called_damaged(saved, tmp_path):
    path = rewritten(saved, tmp_path, mean_scan=None)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("mean_scan.npy", b"\x93NUMPY\x01\x00\x0b\x00{'descr': (")
    with pytest.raises(InputError, match="is damaged"):
        load_model(path)


def test_a_file_past_the_size_limit_is_not_unpacked(saved, monkeypatch):
    monkeypatch.setattr(model_file, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="claims to unpack"):
        load_model(saved)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"model\.npz: there is no such model file"):
        load_model(tmp_path)
