"""Models that earlier releases saved still open and predict the same."""

from pathlib import Path

import pandas as pd
import pytest

from surfimaging.saved.model_file import FORMAT_VERSION
from surfimaging.study.predict import predict_manifest
from tests.study.cohorts import read_tsv

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", ["connectomes", "volumes"])
@pytest.mark.parametrize("model", ["ensemble", "surf"])
def test_a_saved_model_predicts_from_raw_files_what_it_did_when_written(tmp_path, version, kind, model):
    folder = FIXTURES / f"model-v{version}" / kind
    new = predict_manifest(folder / "model.npz", folder / "study.toml", tmp_path / "new.tsv", model=model)
    expected = read_tsv(folder / f"{model}.tsv")
    pd.testing.assert_frame_equal(read_tsv(tmp_path / "new.tsv")[list(expected)], expected, atol=1e-4)
    assert "simulated-model" in [finding.code for finding in new.findings]
