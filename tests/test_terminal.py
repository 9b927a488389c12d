from dataclasses import replace

from surfimaging.errors import Exclusion
from surfimaging.terminal import show_results
from tests.report import planted, planted_core


def test_the_summary_points_to_a_report_only_if_there_is_one(tmp_path, capsys):
    excluded = (Exclusion("001", "has no scan"),)
    results = replace(planted.connectome_results(), folder=tmp_path, excluded=excluded)
    show_results(results)
    assert "1 left out (provenance.json says why)" in capsys.readouterr().out
    (tmp_path / "report.html").touch()
    show_results(results)
    assert "1 left out (the report says why)" in capsys.readouterr().out


def test_the_summary_tells_of_the_core_pathways_and_not_of_the_terms(capsys):
    show_results(planted_core.lesion_results())
    said = capsys.readouterr().out
    assert "Together with lesion size, this pathway, 1.2 ml, gives R² 0.21 of the 0.45" in said
    assert "Core pathway 1: Damage in the left putamen" in said
    assert "hippocampus" not in said  # where the prediction model's term lies


def test_the_summary_of_two_classes_gives_the_auc_and_counts_people_apart_from_scans(capsys):
    show_results(planted_core.class_results())
    said = capsys.readouterr().out
    assert said.startswith("60 scans of 40 people.")
    assert "0.810  used by predict" in said  # within sites
    assert "ensemble      0.840  0.74 to 0.94" in said and "R²" not in said
