"""Two classes and sites, as people type them."""

import re
import tomllib

import pytest

from surfimaging.cohort.load import load_cohort
from tests.cohort.writers import finding, problems, refusal, stack_study, table_study


@pytest.mark.parametrize(
    ("other", "ill", "typed"),
    [
        ("Control", "Patient", "Patient"),
        ("Control", "Patient", " patient"),
        ("HC", "PD-MCI", "pd mci"),
        ("0", "1", 1),
        ("0.0", "1.0", "1"),
        ("2", "1", 1.0),
        ("1", "-1", -1),
        ("1", "0", 0),
        ("0", "0.50", 0.5),
        ("FALSE", "TRUE", True),
        ("0", "1", True),
        ("no", "yes", 1),
        ("-", "+", "+"),
        ("对照", "患者", "患者"),
    ],
)
def test_the_positive_class_is_one(tmp_path, other, ill, typed):
    cohort = load_cohort(stack_study(tmp_path, {"dx": [ill, other] * 6}, target="dx", positive=typed))
    assert (cohort.y.tolist(), cohort.classes) == ([1, 0] * 6, (other, ill))
    assert cohort.recipe.classes == cohort.classes and not problems(cohort)


def test_spellings_of_a_class_are_one_class_and_blanks_are_left_out(tmp_path):
    labels = ["AD", "CN"] * 5 + ["ad", "cn ", "", "n/a"]
    cohort = load_cohort(stack_study(tmp_path, {"dx": labels}, target="dx", positive="AD", range=[0, 30]))
    assert cohort.y.tolist() == [1, 0] * 6 and cohort.manifest.participants.range is None


def following(message):
    """The manifest lines that a message offers."""
    return tomllib.loads("\n".join(re.findall(r'where = \{.*?\}|positive = (?:"[^"]*"|\d+)', message)))


@pytest.mark.parametrize(
    ("labels", "ill"),
    [(["Control", "Autism"], "Autism"), (["MS", "healthy"], "MS"), (["AD", "CN", "AD", "CN", "MCI"], "AD")],
)
def test_a_text_target_offers_lines_that_work(tmp_path, labels, ill):
    columns = {"Research Group": labels * 5}
    offered = following(refusal(stack_study(tmp_path, columns, target="Research Group")))
    cohort = load_cohort(stack_study(tmp_path, columns, target="Research Group", **offered))
    assert cohort.classes[1] == ill and cohort.y.mean() == 0.5


def test_zero_and_one_stay_a_regression_with_a_note(tmp_path):
    cohort = load_cohort(stack_study(tmp_path, {"score": [0, 1] * 6}))
    assert cohort.classes is None and not problems(cohort)
    assert following(finding(cohort, "binary-target").message) == {"positive": 1}


@pytest.mark.parametrize(
    ("labels", "positive", "cause"),
    [
        (["AD", "CN", "MCI"] * 5, "AD", "3 classes, and only two can be told apart: AD (5), CN (5), MCI (5)"),
        (["AD", "CN"] * 6 + ["CM"], "AD", '"CM" is on line 14'),
        (["Patient", "Control"] * 6, "Patients", 'Did you mean "Patient"?'),
        (["AD"] * 12, "AD", "Two classes are needed"),
        (["AD"] + ["CN"] * 11, "AD", 'Too few people have dx = "AD": only 1 person'),
        (["AD", "CN"] * 6, ["AD", "CN"], "the one class to detect"),
    ],
)
def test_what_is_not_two_classes_is_refused(tmp_path, labels, positive, cause):
    assert cause in refusal(stack_study(tmp_path, {"dx": labels}, target="dx", positive=positive))


def test_a_class_is_counted_in_people(tmp_path):
    columns = {"participant_id": [f"p{m // 2}" for m in range(24)], "dx": [1] * 8 + [0] * 16}
    small = finding(load_cohort(stack_study(tmp_path, columns, target="dx", positive=1)), "small-class")
    assert small.severity == "error" and "only 4 people" in small.message


def test_numbered_sites_are_labels_and_no_groups(tmp_path):
    cohort = load_cohort(stack_study(tmp_path, {"centre": [1, 2, "1.0", 30] * 3 + [""]}, site="centre"))
    assert cohort.sites.tolist() == ["1", "2", "1", "30"] * 3
    assert cohort.groups is None and cohort.confounds is None and not problems(cohort)


@pytest.mark.parametrize("groups", [None, "centre"])
def test_leave_one_site_out(tmp_path, groups):
    manifest = stack_study(tmp_path, {"centre": list("abc") * 4}, site="centre", groups=groups)
    manifest.write_text(manifest.read_text() + "[evaluation]\nleave_one_group_out = true\n")
    cohort = load_cohort(manifest)
    assert (cohort.groups.tolist(), cohort.groups_description) == ([0, 1, 2] * 4, "centre")


def test_the_site_is_not_the_target(tmp_path):
    assert "cannot be the site" in refusal(table_study(tmp_path, "id,score\na,1\nb,2\n", "ab", site="Score"))
