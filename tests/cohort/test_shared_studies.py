"""The shared cases give their right results, and the shared cohorts draw no false warning."""

import subprocess
import sys

import pytest

from surfimaging.cohort.checks.check_report import check_manifest
from tests.cohort.writers import problems

# What is true of each cohort. test_real_files.py finds no problem in soop and lesymap, which load slowly.
TRUE_WARNINGS = {
    "abide871": {"empty-region"},  # 21 people, as its description says
    "hcp200": set(),
    "ms143": {"outlying-scan"},  # one functional matrix hardly correlates with the average
    "nki196": set(),
    "parkinson74": set(),
    "pet192": {"outlying-scan"},  # six scans are blurred, or lack a lobe's uptake
    "pixar155": set(),
}


def test_every_case_is_right(shared):
    done = subprocess.run(
        [sys.executable, shared / "cases" / "run"], capture_output=True, text=True, check=False
    )
    n_cases = len(list(shared.glob("cases/*/case.toml")))
    assert (done.stdout.strip(), done.returncode) == (f"{n_cases} of {n_cases} cases right", 0), done.stderr


@pytest.mark.parametrize("name", TRUE_WARNINGS)
def test_no_false_warning(shared, name):
    report = check_manifest(shared / "cohorts" / name / "study.toml")
    assert report.cohort is not None and problems(report) <= TRUE_WARNINGS[name]
