import os
import runpy
import subprocess

import pytest

from surfimaging import InputError, run_study
from surfimaging.solvers.core import sampler
from surfimaging.solvers.procedures.boosting import descend
from surfimaging.study import first_run


def test_the_exercises_compile_what_a_study_uses_and_nothing_else(reference):
    kernels = (descend, sampler.grow_starts, sampler.sweep_modes)
    used = [list(kernel.signatures) for kernel in kernels]
    first_run.exercise_path()
    first_run.exercise_search()
    assert all(used) and [kernel.signatures for kernel in kernels] == used


def test_a_kernel_awaits_compiling_until_its_cache_is_as_new_as_its_source(tmp_path):
    source = tmp_path / "small.py"
    source.write_text("import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n")

    def awaits():
        return first_run.awaits_compiling(runpy.run_path(str(source), run_name="runpy")["twice"])

    assert awaits()
    assert runpy.run_path(str(source), run_name="runpy")["twice"](2) == 4
    assert not awaits()
    os.utime(source, (source.stat().st_mtime + 100,) * 2)
    assert awaits()


def test_a_run_that_stops_early_leaves_no_process(tmp_path, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(first_run, "awaits_compiling", lambda kernel: True)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    (tmp_path / "study.toml").write_text('[connectomes]\nstack = "absent.npy"\natlas = "none"\n')
    with pytest.raises(InputError):
        run_study(tmp_path / "study.toml", tmp_path / "out", n_jobs=2, report=False)
    assert [process.returncode is not None for process in started if "search" in process.args] == [True]
