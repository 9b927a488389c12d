"""Finding the files that a pattern such as "dti/{id}_{visit}.csv" describes.

Files are listed and their ids read from their paths. An id is never written into a path, so none can lead
out of the folder.
"""

import glob
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from surfimaging.cohort.participants.ids import loose
from surfimaging.errors import InputError
from surfimaging.manifest.keys import FIELD, Manifest
from surfimaging.wording import some

TOKEN = re.compile(r"(\{[^{}]+\}|\*+)")


@dataclass(frozen=True)
class FoundFile:
    path: Path
    fields: dict[str, str]


def extra_fields(pattern: str) -> list[str]:
    """The columns that the pattern names besides {id}."""
    return [name for name in dict.fromkeys(FIELD.findall(pattern)) if name != "id"]


def find_files(manifest: Manifest, pattern: str, known_ids: Collection[str]) -> list[FoundFile]:
    """The matching files, by name. `known_ids` (loose) decide where a name can be split in several ways."""
    folder, rest = _fixed_start(manifest, pattern)
    tokens = [token for token in TOKEN.split(rest) if token]
    found, not_scans = [], _other_inputs(manifest)
    for name in _expand(folder, tokens):
        if folder / name in not_scans:
            continue
        readings = list(_split(name, tokens, {}))
        known = [fields for fields in readings if loose(fields["id"]) in known_ids]
        if readings:
            fields = max(known, key=lambda fields: len(fields["id"])) if known else readings[0]
            found.append(FoundFile(folder / name, fields))
    if not found:
        held = some(sorted(glob.glob("*", root_dir=folder)), 4)  # noqa: PTH207
        there = f"{folder} holds {held}" if held else f"The folder {folder} is empty or does not exist"
        raise InputError(f'{manifest.path}: no file matches files = "{pattern}". {there}.')
    return found


def _other_inputs(manifest: Manifest) -> set[Path]:
    """The tables and the mask, which "{id}.csv" or "{id}.nii" match if they lie beside the scans."""
    names = [*manifest.participants.table, manifest.connectomes.atlas if manifest.connectomes else None]
    names.append(manifest.volumes.mask if manifest.volumes else None)
    paths = set()
    for name in filter(None, names):
        with suppress(InputError):
            paths.add(find_one(manifest, name))
    return paths


def find_one(manifest: Manifest, name: str) -> Path:
    """A path that may hold "*", as for the date in a download's name."""
    if "*" not in name:
        return manifest.locate(name)
    folder, rest = _fixed_start(manifest, name)
    matches = _expand(folder, TOKEN.split(rest))
    if len(matches) != 1:
        outcome = f"matches {some(matches)}; name one of them" if matches else "matches no file"
        raise InputError(f'{manifest.path}: "{name}" {outcome}.')
    return folder / matches[0]


def _fixed_start(manifest: Manifest, pattern: str) -> tuple[Path, str]:
    cut = TOKEN.split(pattern)[0].rfind("/") + 1
    return manifest.locate(pattern[:cut]), re.sub("/+", "/", pattern[cut:])


def _expand(folder: Path, tokens: list[str]) -> list[str]:
    # Unlike Path.glob, this skips hidden files ("._scan.nii") and keeps dangling links, to be reported.
    wildcard = "".join("*" if TOKEN.fullmatch(token) else glob.escape(token) for token in tokens)
    return sorted(Path(name).as_posix() for name in glob.glob(wildcard, root_dir=folder))  # noqa: PTH207


def _split(name: str, tokens: list[str], fields: dict[str, str]) -> Iterator[dict[str, str]]:
    """Every way to read the fields from a path, shortest values first."""
    if not tokens:
        if not name:
            yield fields
        return
    token, rest = tokens[0], tokens[1:]
    field = token[1:-1] if FIELD.fullmatch(token) else None
    literal = fields.get(field) if field else None if token.startswith("*") else token
    if literal is not None:
        if name.startswith(literal):
            yield from _split(name[len(literal) :], rest, fields)
        return
    for end in range(1 if field else 0, len(name.partition("/")[0]) + 1):
        # With "{id}*", the scan of 10 must not pass for a scan of 1.
        if rest and TOKEN.fullmatch(rest[0]) and end and re.fullmatch(r"\d\d", name[end - 1 : end + 1]):
            continue
        yield from _split(name[end:], rest, {**fields, field: name[:end]} if field else fields)
