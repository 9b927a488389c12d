import json

import pytest

from surfimaging import InputError
from surfimaging.study.results_folder import ResultsFolder, check_file_available, list_files, whole_file


def publish(path, files, overwrite=False):
    folder = ResultsFolder(path, overwrite)
    folder.check_available()
    with folder.publishing() as staging:
        for name, text in files.items():
            (staging / name).write_text(text)
        (staging / "provenance.json").write_text(json.dumps({"files": list(files)}))


@pytest.mark.parametrize("exists", [False, True])
def test_results_go_to_a_new_or_empty_folder_and_leave_nothing_else(tmp_path, exists):
    out = tmp_path / "deep" / "out"
    if exists:
        out.mkdir(parents=True)
    publish(out, {"report.html": "new"})
    assert list_files(tmp_path) == ["deep/out/provenance.json", "deep/out/report.html"]
    assert list(out.parent.iterdir()) == [out]


def test_earlier_results_stay_unless_asked(tmp_path):
    publish(tmp_path / "out", {"report.html": "old"})
    with pytest.raises(InputError, match="--overwrite"):
        publish(tmp_path / "out", {"report.html": "new"})
    assert (tmp_path / "out/report.html").read_text() == "old"


def test_overwriting_drops_stale_results_and_keeps_the_users_files(tmp_path):
    out = tmp_path / "out"
    publish(out, {"report.html": "old", "pathway_7.nii.gz": "old"})
    (out / "notes").mkdir()
    (out / "notes/draft.txt").write_text("mine")
    publish(out, {"report.html": "new"}, overwrite=True)
    assert list_files(out) == ["notes/draft.txt", "provenance.json", "report.html"]
    assert (out / "report.html").read_text() == "new"


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    (tmp_path / "scans.mat").write_text("precious")
    with pytest.raises(InputError, match="not surfimaging results"):
        publish(tmp_path, {}, overwrite=True)


def test_a_failure_while_writing_leaves_the_earlier_results(tmp_path):
    publish(tmp_path / "out", {"report.html": "old"})
    with pytest.raises(OSError, match="disk"), ResultsFolder(tmp_path / "out", True).publishing() as staging:
        (staging / "report.html").write_text("half")
        raise OSError("disk")
    assert list_files(tmp_path) == ["out/provenance.json", "out/report.html"]
    assert (tmp_path / "out/report.html").read_text() == "old"


def test_results_that_appear_during_a_run_are_not_replaced(tmp_path):
    with (
        pytest.raises(InputError, match="earlier results"),
        ResultsFolder(tmp_path / "out", False).publishing(),
    ):
        publish(tmp_path / "out", {"report.html": "first"})
    assert (tmp_path / "out/report.html").read_text() == "first"


@pytest.mark.parametrize(
    ("name", "message"),
    [("file", "is a file"), ("file/out", "cannot be written"), ("here", "working folder")],
)
def test_an_impossible_place_is_refused_before_any_work(tmp_path, monkeypatch, name, message):
    (tmp_path / "file").touch()
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with pytest.raises(InputError, match=message):
        ResultsFolder(tmp_path / name, True).check_available()


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    path = tmp_path / "scores.tsv"
    path.write_text("old")
    with pytest.raises(InputError, match="--overwrite"):
        check_file_available(path, overwrite=False)
    with pytest.raises(KeyboardInterrupt), whole_file(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert (list_files(tmp_path), path.read_text()) == (["scores.tsv"], "old")
