"""Quick versions of the calibration runs. Their bounds allow for the few trials."""

import pytest

from pipelines import calibration
from pipelines.resume import TrialLog


@pytest.fixture
def trials(tmp_path):
    return lambda name, count: calibration.run_scenario(name, count, TrialLog(tmp_path / "trials.jsonl"))


def test_noise_gets_the_verdict_of_no_evidence(trials):
    found = trials("noise", 10)
    assert found["verdicts that claim prediction"].mean() <= 0.1
    assert found["R²"].mean() < 0.01


def test_scans_add_nothing_to_a_target_that_depends_on_a_confound_alone(trials):
    found = trials("confound", 4)
    assert found["R²"].min() > 0.2
    assert found["R² added by the scans"].mean() < 0.03


def test_repeated_subjects_with_a_noise_target_score_only_if_their_groups_are_ignored(trials):
    assert trials("repeated", 4)["R²"].mean() < 0.02
    assert trials("repeated-without-groups", 2)["R²"].mean() > 0.2


@pytest.mark.parametrize("scenario", ["site", "site-left-out", "classes-site", "classes-confound"])
def test_a_site_or_a_confound_alone_is_not_called_prediction(trials, scenario):
    assert trials(scenario, 3)["verdicts that claim prediction"].sum() <= 1


def test_permutation_p_values_are_rarely_small_under_the_null(trials):
    designs = ("noise", "confound", "repeated", "site-left-out", "classes-confound")
    p_values = [p for design in designs for p in trials(f"permuted-{design}", 2)["p"]]
    assert sum(p <= 0.05 for p in p_values) <= 1
    assert 0.25 < sum(p_values) / len(p_values) < 0.9


def test_intervals_hold_in_new_people(trials):
    found = trials("signal", 5)
    assert 0.87 <= found["share of new people inside their interval"].mean() <= 0.95
    assert found["R² intervals that hold it"].sum() >= 4
    assert found["verdicts that claim prediction"].sum() >= 4


def test_the_command_prints_a_table(tmp_path, capsys):
    calibration.main(["--scenarios", "noise", "--trials", "1", "--out", str(tmp_path)])
    assert "| verdicts that claim prediction | 0 of 1 (95% interval 0% to 98%) |" in capsys.readouterr().out
