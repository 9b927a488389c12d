"""Opening a user's file: tells missing, empty, placeholder and damaged files apart."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from isal import igzip

from surfimaging.errors import InputError
from surfimaging.formats.limits import require_within

GZIP_MAGIC = b"\x1f\x8b"
ZIP_MAGIC = b"PK\x03\x04"
PLACEHOLDERS = {
    b"version https://git-lfs": "is a Git LFS pointer, not the data. Run `git lfs pull`.",
    b"/annex/objects/": "is a git-annex pointer, not the data. Run `datalad get`.",
}


def require_file(path: Path) -> None:
    """Refuse a path that holds no data, with the reason."""
    if os.path.islink(path) and not os.path.exists(path):  # noqa: PTH110, PTH114 (these never raise)
        raise InputError(
            f"{path} is a link to a file that is not there. In a DataLad dataset, run `datalad get`."
        )
    if not os.path.isfile(path):  # noqa: PTH113
        exists = os.path.exists(path)  # noqa: PTH110
        raise InputError(f"{path} is not a file." if exists else f"{path} does not exist.")
    with reading(path, "a file"), path.open("rb") as stream:
        start = stream.read(32)
    if not start:
        raise InputError(f"{path} is empty (0 bytes). Copy or export it again.")
    for magic, cause in PLACEHOLDERS.items():
        if start.startswith(magic):
            raise InputError(f"{path} {cause}")


@contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Name the file when a parser fails on it. Parsers raise almost any exception on damaged bytes."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied.") from error
    except EOFError as error:
        raise InputError(f"{path} is cut off before its end. Copy or download it again.") from error
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {form}; it may be damaged or cut off ({cause}). Copy or export it "
            "again."
        ) from error


def open_unpacked(path: Path) -> IO[bytes]:
    """Open a file, inflating it if its content is gzip, whatever its suffix."""
    with path.open("rb") as stream:
        packed = stream.read(2) == GZIP_MAGIC
    return igzip.open(path, "rb") if packed else path.open("rb")


def read_start(path: Path, size: int) -> bytes:
    require_file(path)
    with reading(path, "a gzip file"), open_unpacked(path) as stream:
        return stream.read(size)


def read_bytes(path: Path, limit: int) -> bytes:
    require_file(path)
    require_within(limit, path.stat().st_size, "bytes", path)
    content = bytearray()
    with reading(path, "a gzip file"), open_unpacked(path) as stream:
        while chunk := stream.read(2**20):
            content += chunk
            require_within(limit, len(content), "bytes", path)
    return bytes(content)


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    """A size that a file states cannot be trusted, so the file's end is sought before memory is taken."""
    start = stream.tell()
    if size > 2**20:
        stream.seek(start + size - 1)
        if not stream.read(1):
            raise EOFError
        stream.seek(start)
    content = stream.read(max(size, 0))
    if len(content) != size:
        raise EOFError
    return content


def sha256(path: Path) -> str:
    require_file(path)
    with reading(path, "a file"), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
