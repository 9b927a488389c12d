"""Drawing that is shared among processes."""

import os
import subprocess
import sys

import pytest

from surfimaging.report import illustrators
from surfimaging.report.figures.files import save
from surfimaging.report.gallery import Exhibit
from surfimaging.report.illustrators import Illustrators
from tests.report import planted

PLANNED = [Exhibit("scores"), Exhibit("connectogram", 1)]
# No `if __name__ == "__main__"`, as in most scripts. It leaves the figure to the other process.
UNGUARDED_SCRIPT = """
import pathlib, sys, time
import surfimaging.study.run
from surfimaging.report.folder import write_tables_and_maps
from surfimaging.report.gallery import Exhibit
from surfimaging.report.illustrators import Illustrators
from surfimaging.terminal import show_results
from tests.report import planted_core

with open("runs.txt", "a") as runs:
    runs.write("once")
results, here = planted_core.connectome_results(), pathlib.Path()
show_results(results)
write_tables_and_maps(results, here)
with Illustrators(2) as others:
    shared = others.share([Exhibit("connectogram", 1)], results, here)
    while not (here / "pathway_1_connectogram.png").exists():
        time.sleep(0.05)
    assert [drawn for _, drawn in shared] == [True]
assert "matplotlib" not in sys.modules and "nilearn" not in sys.modules
"""


def test_another_process_draws_the_same_files_and_never_reruns_the_users_script(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, check=True, timeout=300)
    assert (tmp_path / "runs.txt").read_text() == "once"
    here = tmp_path / "here"
    here.mkdir()
    save(Exhibit("connectogram", 1), planted.connectome_results(), here)
    for name in ("pathway_1_connectogram.png", "pathway_1_connectogram.svg"):
        assert (here / name).read_bytes() == (tmp_path / name).read_bytes()


@pytest.mark.parametrize(
    "program",
    [
        "raise SystemExit",
        "import time; time.sleep(600)",
        "import pickle, sys; pickle.load(sys.stdin.buffer); print('surfimaging: ready', flush=True)",
    ],
    ids=["dies at once", "never starts", "dies in a figure"],
)
def test_what_a_failing_process_leaves_comes_back_undrawn(tmp_path, monkeypatch, program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", program], **pipes)
    monkeypatch.setattr(illustrators, "_start", lambda: process)
    with Illustrators(2) as others:
        shared = others.share(PLANNED, planted.connectome_results(), tmp_path)
        if "sleep" not in program:
            process.wait()
        assert dict(shared) == dict.fromkeys(PLANNED, False)
    assert process.poll() is not None
