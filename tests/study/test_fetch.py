"""Downloads, from a server on loopback that the test starts."""

import hashlib
import os
import stat
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError
from surfimaging.study import fetch
from tests.cohort.writers import lesions, save_nifti

KEPT = "participant_id\tsex\tage\tpriorstroke\tnihss\nsub-1\tM\t89+\t0.0\t17.0\nsub-2\tF\t61.0\tn/a\t3.0\n"
SERVED = (
    KEPT.replace("age", "age\trace").replace("89+", "89+\tw").replace("61.0", "61.0\tb").replace("\n", "\r\n")
)
IMAGE = "/NIfTI/bwsrsub-2_lesion.nii.gz"
TABLE = "/Scripts/participants.tsv"


@pytest.fixture
def server(tmp_path, monkeypatch):
    files, faults, refusals, requested, waits = {TABLE: SERVED.encode()}, {}, {}, [], []
    checksums = {"participants.tsv": hashlib.sha256(KEPT.encode()).hexdigest()}
    for m, mask in enumerate(lesions(2), start=1):
        path = tmp_path / f"bwsrsub-{m}_lesion.nii.gz"
        save_nifti(path, mask)
        files[f"/NIfTI/{path.name}"] = path.read_bytes()
        checksums[path.name] = hashlib.sha256(path.read_bytes()).hexdigest()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requested.append(self.path)
            if refusals.get(self.path):
                self.refuse(*refusals[self.path].pop(0))
                return
            content, fault = files[self.path], faults.get(self.path)
            self.send_response(404 if fault == "missing" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({"cut off": content[:40], "corrupt": content[:-4] + b"1234"}.get(fault, content))

        def refuse(self, status, retry_after):
            self.send_response(status)
            if retry_after is not None:
                self.send_header("Retry-After", retry_after)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(fetch, "time", SimpleNamespace(sleep=waits.append))
        origin = fetch.Origin(f"http://127.0.0.1:{httpd.server_port}/", checksums)
        monkeypatch.setattr(fetch, "soop_origin", lambda: origin)
        yield SimpleNamespace(faults=faults, refusals=refusals, requested=requested, waits=waits)
        httpd.shutdown()


def test_a_download_is_ready_to_run(server, tmp_path):
    manifest = fetch.fetch_soop(tmp_path / "soop")
    assert (tmp_path / "soop" / "participants.tsv").read_text() == KEPT
    cohort = load_cohort(manifest)
    assert (cohort.ids, cohort.y.tolist(), cohort.scaling) == (["sub-1", "sub-2"], [17, 3], "global")


def test_a_second_call_downloads_nothing_and_keeps_an_edited_manifest(server, tmp_path):
    manifest = fetch.fetch_soop(tmp_path / "soop")
    manifest.write_text("edited")
    server.requested.clear()
    assert fetch.fetch_soop(tmp_path / "soop").read_text() == "edited"
    assert not server.requested


@pytest.mark.parametrize("victim", [IMAGE, TABLE])
@pytest.mark.parametrize(
    ("fault", "cause"), [("cut off", "failed"), ("corrupt", "checksum"), ("missing", "404")]
)
def test_a_bad_download_leaves_no_bad_file_and_can_be_repeated(server, tmp_path, victim, fault, cause):
    folder = tmp_path / "soop"
    server.faults[victim] = fault
    with pytest.raises(InputError, match=f"{victim}.*{cause}"):
        fetch.fetch_soop(folder)
    assert not list(folder.rglob(Path(victim).name)) and not (folder / "study.toml").exists()
    server.faults.clear()
    assert len(load_cohort(fetch.fetch_soop(folder)).ids) == 2
    assert len([path for path in folder.rglob("*") if path.is_file()]) == 4


@pytest.mark.parametrize("victim", [IMAGE, TABLE])
def test_a_busy_server_is_asked_again_when_it_says(server, tmp_path, victim):
    in_two_minutes = formatdate(time.time() + 120, usegmt=True)
    server.refusals[victim] = [(429, "17"), (503, in_two_minutes), (503, None), (429, "soon")]
    assert fetch.fetch_soop(tmp_path / "soop").exists()
    assert server.waits == [17, pytest.approx(90, abs=30), 4, 8]


@pytest.mark.parametrize(
    ("refusal", "advice", "n_requests"),
    [((429, "3600"), "in 60 minutes", 1), ((404, None), "404", 1), ((500, None), "500", fetch.RETRIES + 1)],
)
def test_a_server_that_will_not_serve_is_left_alone(server, tmp_path, refusal, advice, n_requests):
    server.refusals[TABLE] = [refusal] * 10
    with pytest.raises(InputError, match=advice):
        fetch.fetch_soop(tmp_path / "soop")
    assert (len(server.requested), len(server.waits)) == (n_requests, n_requests - 1)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no file modes")
def test_the_files_are_as_open_as_the_users_others(server, tmp_path):
    before = os.umask(0o027)
    try:
        fetch.fetch_soop(tmp_path / "soop")
    finally:
        os.umask(before)
    files = [path for path in (tmp_path / "soop").rglob("*") if path.is_file()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in files] == [0o640] * 4


def test_a_file_that_was_damaged_on_disk_is_fetched_again(server, tmp_path):
    fetch.fetch_soop(tmp_path / "soop")
    (tmp_path / "soop/images" / Path(IMAGE).name).write_bytes(b"half")
    server.requested.clear()
    assert len(load_cohort(fetch.fetch_soop(tmp_path / "soop")).ids) == 2
    assert server.requested == [IMAGE]


def test_someone_s_own_table_is_not_replaced(server, tmp_path):
    (tmp_path / "participants.tsv").write_text("mine")
    with pytest.raises(InputError, match="not SOOP's table"):
        fetch.fetch_soop(tmp_path)
    assert (tmp_path / "participants.tsv").read_text() == "mine"


def test_the_shipped_manifest_is_the_one_that_is_written():
    assert (Path(__file__).parents[2] / "data_manifests" / "soop.toml").read_text().endswith(fetch.MANIFEST)


def test_the_checksums_are_those_of_the_real_cohort(shared):
    folder = shared / "cohorts" / "soop"
    paths = [folder / "participants.tsv", *(folder / "images").iterdir()]
    assert fetch.soop_origin().checksums == {
        p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in paths
    }
