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

from surfimaging.cohort.participants.ids import bare
from surfimaging.errors import InputError
from surfimaging.manifest.keys import FIELD, Manifest
from surfimaging.wording import some

BIDS_SUBJECT = re.compile(r"(?:^|(?<=/))sub-[^\W_]+(?=[/_])")
TOKEN = re.compile(r"(\{[^{}]+\}|\*+)")


@dataclass(frozen=True)
class FoundFile:
    path: Path
    fields: dict[str, str]


def find_files(manifest: Manifest, pattern: str, known_ids: Collection[str]) -> list[FoundFile]:
    """The matching files, by name. `known_ids` (bare) decide where a name can be split in several ways."""
    folder, rest = fixed_start(manifest, pattern)
    tokens = [token for token in TOKEN.split(rest) if token]
    found, not_scans = [], _other_inputs(manifest)
    for name in _expand(folder, tokens):
        if (path := folder / name) in not_scans:
            continue
        readings = list(_split(name, tokens, {}))
        known = [fields for fields in readings if len(readings) > 1 and bare(fields["id"]) in known_ids]
        if readings:
            fields = max(known, key=lambda fields: len(fields["id"])) if known else readings[0]
            found.append(FoundFile(path, fields))
    if not found:
        held = some(sorted(glob.glob("*", root_dir=folder)), 4)  # noqa: PTH207
        there = f"{folder} holds {held}" if held else f"The folder {folder} is empty or does not exist"
        raise InputError(f'{manifest.path}: no file matches files = "{pattern}". {there}.')
    return found


def _other_inputs(manifest: Manifest) -> set[Path]:
    """The other inputs, which "{id}.csv" or "{id}.nii" match if they lie beside the scans."""
    scans = manifest.volumes or manifest.connectomes
    assert scans is not None
    names = [scans.atlas, scans.atlas_table, manifest.volumes and manifest.volumes.mask]
    paths = {manifest.locate(name) for name in names if isinstance(name, str)}
    for name in manifest.participants.table:
        with suppress(InputError):
            paths.update(find_tables(manifest, name))
    return paths


def find_tables(manifest: Manifest, name: str) -> dict[Path, str]:
    """The one file of a table, with ""; or a file for each person, with the person's id.

    "*" may stand for the date in a download's name. It may match many files only as a BIDS label.
    """
    if "*" not in name and "{id}" not in name:
        return {manifest.locate(name): ""}
    folder, rest = fixed_start(manifest, name)
    tokens = [token for token in TOKEN.split(rest) if token]
    matches = _expand(folder, tokens)
    if "{id}" in name:
        owners = {
            match: fields["id"] for match in matches if (fields := next(_split(match, tokens, {}), None))
        }
    else:
        owners = {match: label[0] for match in matches if (label := BIDS_SUBJECT.search(match))}
    if owners and ("{id}" in name or len(owners) == len(matches)):
        return {folder / match: owner for match, owner in owners.items()}
    if len(matches) != 1 or "{id}" in name:
        outcome = f"matches {some(matches)}; name one of them" if len(matches) > 1 else "matches no file"
        raise InputError(f'{manifest.path}: "{name}" {outcome}.')
    return {folder / matches[0]: ""}


def fixed_start(manifest: Manifest, pattern: str) -> tuple[Path, str]:
    """The folder that holds every match, and the rest of the pattern."""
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
    following = rest[0] if rest and not TOKEN.fullmatch(rest[0]) else ""
    for end in range(1 if field else 0, len(name.partition("/")[0]) + 1):
        if not name.startswith(following, end):
            continue
        # With "{id}*", the scan of 10 must not pass for a scan of 1.
        if rest and TOKEN.fullmatch(rest[0]) and end and re.fullmatch(r"\d\d", name[end - 1 : end + 1]):
            continue
        yield from _split(name[end:], rest, {**fields, field: name[:end]} if field else fields)
