"""Output that appears whole or not at all, and replaces nothing unasked."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from surfimaging.errors import InputError

PROVENANCE = "provenance.json"
# What Finder and Explorer leave in a folder that they have shown.
_DESKTOP_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}


class ResultsFolder:
    """Work goes to a hidden folder beside `path`, from which the results move by one rename."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path = path.resolve()
        self.work = self.path.parent / f".{self.path.name}.unfinished"
        self._overwrite = overwrite

    def check_available(self) -> None:
        """Refuse before any work is done what `publishing` would have to refuse after it."""
        check_writable_parent(self.path)
        if not self.path.exists():
            return
        if not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a new folder for the results.")
        if os.path.ismount(self.path) or Path.cwd().is_relative_to(self.path):
            raise InputError(
                f"{self.path} is in use as a working folder or mount point, and cannot be replaced whole. "
                f"Name a new folder, such as {self.path / 'results'}."
            )
        if all(entry.name in _DESKTOP_FILES for entry in self.path.iterdir()):
            return
        if _files_of_earlier_run(self.path) is None:
            raise InputError(f"{self.path} holds files that are not surfimaging results. Name a new folder.")
        if not self._overwrite:
            raise InputError(f"{self.path} holds earlier results. Name a new folder, or add --overwrite.")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Check that `path` is available, and keep other runs from it and from `work` during the block.

        The system releases the lock of a process that is killed.
        """
        from filelock import FileLock, Timeout  # not at the top: `predict` needs no lock, and starts sooner

        self.check_available()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = self.path.parent / f".{self.path.name}.lock"
        with ExitStack() as held:
            try:
                held.enter_context(FileLock(lock, timeout=0))
            except Timeout:
                raise InputError(
                    f"Another run is writing to {self.path}. Wait for it to end, or name another folder. "
                    f"If no run is going, delete {lock}."
                ) from None
            except (NotImplementedError, OSError):
                pass  # some network file systems have no locks, and a single run needs none
            held.callback(_remove_if_possible, lock)
            self.check_available()  # a run may have ended since the first look
            yield

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """Yield an empty folder to fill. It takes the place of `path` only if the block succeeds."""
        staging = self.work / f"staging-{uuid.uuid4().hex}"
        staging.mkdir(parents=True)
        try:
            yield staging
            self.check_available()
            self._move_into_place(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        shutil.rmtree(self.work, ignore_errors=True)

    def _move_into_place(self, staging: Path) -> None:
        if not self.path.exists():
            staging.rename(self.path)
            return
        self._keep_users_files(staging)
        try:
            replaced = self.path.rename(self.work / f"replaced-{uuid.uuid4().hex}")
        except OSError as error:  # on Windows, while a program has one of its files open
            raise InputError(
                f"{self.path} cannot be replaced: {error.strerror}. Close the programs that have its files "
                "open, and run the same command again."
            ) from None
        try:
            staging.rename(self.path)
        except BaseException:
            replaced.rename(self.path)
            raise

    def _keep_users_files(self, staging: Path) -> None:
        """Overwriting replaces what the earlier run wrote, not what the user put beside it."""
        written = _files_of_earlier_run(self.path) or set()
        for name in set(list_files(self.path)) - written:
            if os.path.lexists(staging / name):  # on macOS and Windows, in capitals too
                continue
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self.path / name, staging / name, follow_symlinks=False)


def _remove_if_possible(path: Path) -> None:
    with suppress(OSError):  # Windows keeps an open file, and filelock removes it there
        path.unlink()


def list_files(folder: Path) -> list[str]:
    files = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in files)


def check_file_available(path: Path, overwrite: bool) -> None:
    check_writable_parent(path.resolve())
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'predicted.tsv'}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Name a new file, or add --overwrite.")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _files_of_earlier_run(folder: Path) -> set[str] | None:
    try:
        return {PROVENANCE, *json.loads((folder / PROVENANCE).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def check_writable_parent(path: Path) -> None:
    nearest = next((parent for parent in path.parents if os.path.lexists(parent)), path)
    # Not by `tempfile`: on Windows it takes a refusal for a name in use, and tries two billion others.
    probe = nearest / f".probe-{uuid.uuid4().hex}"
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {nearest}: {error.strerror}. Name another place."
        ) from None
