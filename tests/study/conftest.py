import pytest

from surfimaging import run_study
from tests.study.cohorts import QUICK, write_planted


@pytest.fixture(scope="session")
def manifest(tmp_path_factory):
    """A study with every kind of fit in it."""
    evaluation = QUICK + 'permutations = 3\ncompare = ["cpm"]\n'
    return write_planted(tmp_path_factory.mktemp("cohort"), evaluation=evaluation)


@pytest.fixture(scope="session")
def reference(manifest, tmp_path_factory):
    """Its results from one job, uninterrupted."""
    return run_study(manifest, tmp_path_factory.mktemp("reference") / "results", n_jobs=1, report=False)
