import errno
import json
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

from surfimaging import InputError, run_study
from surfimaging.study.results_folder import ResultsFolder, check_file_available, list_files, whole_file
from tests.study.cohorts import assert_same_results


def publish(path, files, overwrite=False):
    folder = ResultsFolder(path, overwrite)
    with folder.claimed(), folder.publishing() as staging:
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


HOLDER = """
import sys
from pathlib import Path
from surfimaging.study.results_folder import ResultsFolder
with ResultsFolder(Path(sys.argv[1]), False).claimed():
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_folder_belongs_to_one_process_until_that_ends_even_by_a_kill(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path / "out"], **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        for _ in range(2):  # the first refusal must leave the lock as it was
            with pytest.raises(InputError, match="Another run is writing to"):
                publish(tmp_path / "out", {}, overwrite=True)
        publish(tmp_path / "beside", {})
        holder.kill()
    publish(tmp_path / "out", {})
    assert list_files(tmp_path) == ["beside/provenance.json", "out/provenance.json"]


@pytest.mark.parametrize("error", [NotImplementedError(), OSError(errno.ENOLCK, "No locks available")])
def test_a_file_system_without_locks_still_takes_results(tmp_path, monkeypatch, error):
    def refuse(*arguments, **keywords):
        raise error

    monkeypatch.setattr(FileLock, "acquire", refuse)
    publish(tmp_path / "out", {})
    assert list_files(tmp_path) == ["out/provenance.json"]


def test_a_folder_can_be_replaced_where_is_mount_raises_as_on_windows(tmp_path, monkeypatch):
    def unsupported(path):
        raise NotImplementedError("Path.is_mount() is unsupported on this system")

    monkeypatch.setattr(Path, "is_mount", unsupported)
    publish(tmp_path / "out", {"report.html": "old"})
    publish(tmp_path / "out", {"report.html": "new"}, overwrite=True)
    assert (tmp_path / "out/report.html").read_text() == "new"


def test_a_folder_with_an_open_file_on_windows_stays_and_the_advice_is_to_close_it(tmp_path, monkeypatch):
    def denied(path, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    publish(tmp_path / "out", {"report.html": "old"})
    monkeypatch.setattr(Path, "rename", denied)
    with pytest.raises(InputError, match="Close the programs"):
        publish(tmp_path / "out", {"report.html": "new"}, overwrite=True)
    assert (tmp_path / "out/report.html").read_text() == "old"


def test_a_folder_that_finder_has_shown_is_still_empty(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.DS_Store").touch()
    publish(tmp_path / "out", {"report.html": "new"})
    assert (tmp_path / "out/report.html").read_text() == "new"


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    path = tmp_path / "scores.tsv"
    path.write_text("old")
    with pytest.raises(InputError, match="--overwrite"):
        check_file_available(path, overwrite=False)
    with pytest.raises(KeyboardInterrupt), whole_file(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert (list_files(tmp_path), path.read_text()) == (["scores.tsv"], "old")


def test_a_second_study_with_the_same_folder_stops_and_the_first_finishes_whole(
    manifest, reference, tmp_path
):
    refusals = {}

    def start_another(stage, finished, total):
        if stage not in refusals:
            with pytest.raises(InputError, match="Another run") as refusals[stage]:
                run_study(manifest, tmp_path / "out", overwrite=True, report=False)

    run_study(manifest, tmp_path / "out", n_jobs=1, report=False, progress=start_another)
    assert "Fitting" in refusals
    assert_same_results(tmp_path / "out", reference.folder)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
