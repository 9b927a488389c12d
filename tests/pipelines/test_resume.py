import numpy as np
import pytest

from pipelines.resume import TrialLog
from surfimaging.errors import InputError


def never():
    raise AssertionError("a finished trial ran again")


def test_a_finished_trial_is_not_run_again_whatever_the_order_or_type_of_its_settings(tmp_path):
    path = tmp_path / "new" / "trials.jsonl"
    first = TrialLog(path).run({"method": "ridge", "fold": np.int64(2)}, lambda: {"r2": np.arange(2.0)})
    assert first == {"r2": [0.0, 1.0]}
    assert TrialLog(path).run({"fold": 2, "method": "ridge"}, never) == first
    assert {"fold": 3, "method": "ridge"} not in TrialLog(path)


def test_a_log_cut_at_any_byte_loses_only_its_last_trial(tmp_path):
    path = tmp_path / "trials.jsonl"
    TrialLog(path).add({"trial": 0}, {"name": "é"})
    intact = path.stat().st_size
    TrialLog(path).add({"trial": 1}, {"name": "è"})
    whole = path.read_bytes()
    for length in range(intact, len(whole)):
        path.write_bytes(whole[:length])
        log = TrialLog(path)
        log.run({"trial": 0}, never)
        log.run({"trial": 1}, lambda: {"name": "è"})
        assert TrialLog(path).rows() == [{"trial": 0, "name": "é"}, {"trial": 1, "name": "è"}]


def test_a_log_of_another_version_is_refused(tmp_path):
    path = tmp_path / "trials.jsonl"
    path.write_text('{"version": 2, "settings": {}, "result": {}}\n')
    with pytest.raises(InputError, match=r"trials\.jsonl"):
        TrialLog(path)
