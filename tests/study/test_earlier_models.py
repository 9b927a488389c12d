"""Models that earlier releases saved still open and predict the same."""

from pathlib import Path

import pandas as pd
import pytest

from surfimaging.study.predict import predict_manifest
from tests.study.cohorts import read_tsv

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Beside each model.npz lies a table of what each of its models predicted when it was written.
EXPECTED = sorted(path for path in FIXTURES.glob("model-v*/*/*.tsv") if path.stem != "participants")


@pytest.mark.parametrize("table", EXPECTED, ids=lambda path: path.relative_to(FIXTURES).as_posix())
def test_a_saved_model_predicts_from_raw_files_what_it_did_when_written(tmp_path, table):
    folder, expected = table.parent, read_tsv(table)
    new = predict_manifest(
        folder / "model.npz", folder / "study.toml", tmp_path / "new.tsv", model=table.stem
    )
    pd.testing.assert_frame_equal(read_tsv(tmp_path / "new.tsv")[list(expected)], expected, atol=1e-4)
    assert "simulated-model" in [finding.code for finding in new.findings]
