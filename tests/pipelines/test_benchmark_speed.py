import subprocess
import sys

import numpy as np
import pytest

from pipelines import benchmark_speed
from pipelines.resume import TrialLog
from pipelines.speed import store
from pipelines.speed.bench import Bench
from pipelines.speed.data import simulated
from pipelines.speed.process import run_watched
from pipelines.speed.sections import GROWTH

LINUX_ONLY = pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports the shared pages")
MEGABYTE = 10**6


def python(code):
    return [sys.executable, "-c", code]


@LINUX_ONLY
def test_private_memory_counts_a_child_process():
    child = f"import time; held = b'x' * {200 * MEGABYTE}; time.sleep(2)"
    finished = run_watched(python(f"import subprocess; subprocess.run({python(child)!r})"))
    assert 200 * MEGABYTE < finished.private_bytes < 260 * MEGABYTE


@LINUX_ONLY
def test_private_memory_leaves_out_a_mapped_file(tmp_path):
    np.save(tmp_path / "ones.npy", np.ones(150 * MEGABYTE, np.uint8))
    code = f"import numpy, time; x = numpy.load({str(tmp_path / 'ones.npy')!r}, 'r'); print(x.sum())"
    finished = run_watched(python(code + "; time.sleep(0.3)"))
    assert int(finished.output) == 150 * MEGABYTE
    assert 0 < finished.private_bytes < 100 * MEGABYTE


def test_a_failed_command_is_not_taken_for_a_fast_one():
    with pytest.raises(subprocess.CalledProcessError):
        run_watched(python("raise SystemExit(3)"))


def test_the_yardstick_pass_is_a_true_product_and_peaks_at_a_planted_blob(tmp_path):
    store.write_store(tmp_path, n_subjects=400, modes=(21, 21, 21))
    scans, y = store.open_store(tmp_path)
    rows = np.asarray(scans.data).reshape(-1, 400)
    products = store.plain_pass(rows, y.astype(np.float32))
    np.testing.assert_allclose(products, rows @ y, atol=1)
    peak = np.array(np.unravel_index(products.argmax(), (21, 21, 21))) / 20
    np.testing.assert_allclose(peak, store.BLOB_CENTRES[0], atol=0.06)


def test_a_fit_is_timed_in_its_own_process_once_and_then_read_from_the_log(tmp_path):
    def measure(**settings):
        bench = Bench(TrialLog(tmp_path / "trials.jsonl"), tmp_path, tmp_path, **settings)
        return bench.fit("ridge", simulated(40, 16))

    first = measure()
    assert first["non_zero"] == 16 * 15 / 2
    assert measure(measuring=False) == first


def test_growth_is_reported_as_an_exponent(tmp_path, capsys):
    log = TrialLog(tmp_path / "trials.jsonl")
    for method in ("surf_fixed", "surf", "adelie"):
        for dataset in {name for datasets in GROWTH.values() for name in datasets.values()}:
            subjects, regions, _ = map(int, dataset.split("x"))
            settings = {"job": method, "data": dataset, "threads": 1, "compiled": True}
            log.add(settings, {"warm": subjects**2, "private_bytes": regions * (regions - 1) * subjects})
    benchmark_speed.main(["--tables-only", "--sections", "store", "growth", "--out", str(tmp_path)])
    printed = capsys.readouterr()
    by_subjects, by_edges = printed.out.split("## Growth in edges")
    assert by_subjects.count("| 2.00 | 1.00 |") == by_edges.count("0.00 | 1.00 |") == 3
    assert "store is not measured" in printed.err
