from dataclasses import replace

from surfimaging.errors import Exclusion
from surfimaging.terminal import show_results
from tests.report import planted


def test_the_summary_points_to_a_report_only_if_there_is_one(tmp_path, capsys):
    excluded = (Exclusion("001", "has no scan"),)
    results = replace(planted.connectome_results(), folder=tmp_path, excluded=excluded)
    show_results(results)
    assert "1 left out (provenance.json says why)" in capsys.readouterr().out
    (tmp_path / "report.html").touch()
    show_results(results)
    assert "1 left out (the report says why)" in capsys.readouterr().out
