import os
import shutil
import subprocess
import sys
from pathlib import Path

import surfimaging

EVERY_MODULE_AND_A_KERNEL = """
import importlib, pathlib, numpy, surfimaging
assert pathlib.Path(surfimaging.__file__).parents[1] == pathlib.Path.cwd()
for source in pathlib.Path("surfimaging").rglob("*.py"):
    if any(word in source.read_text(encoding="utf-8") for word in ("numba", "solvers.jit")):
        importlib.import_module(".".join(source.with_suffix("").parts))
from surfimaging.baselines.block_kernels import mean_product
print(mean_product(numpy.arange(3.0), numpy.full(3, 2.0)))
"""


def test_the_kernels_run_where_neither_the_package_nor_the_home_folder_can_be_written(tmp_path):
    package = tmp_path / "surfimaging"
    shutil.copytree(Path(surfimaging.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Modes do not stop root, but a file in a folder's place stops everyone.
    for folder in {source.parent for source in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    environment.pop("NUMBA_CACHE_DIR", None)

    command = [sys.executable, "-c", EVERY_MODULE_AND_A_KERNEL]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.stdout == "2.0\n", run.stderr
    assert run.stderr.count("NUMBA_CACHE_DIR") == 1
