"""Reading a manifest as people type it, with a message for each mistake."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.limits import MAX_MANIFEST_BYTES
from surfimaging.formats.text import decode
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import (
    Connectomes,
    EvaluationSection,
    Manifest,
    ModelSection,
    Participants,
    Section,
    Volumes,
)
from surfimaging.wording import some, suggestion

SECTIONS: dict[str, type[Section]] = {
    "participants": Participants,
    "connectomes": Connectomes,
    "volumes": Volumes,
    "model": ModelSection,
    "evaluation": EvaluationSection,
}
WHY_NEEDED = {
    "atlas": 'The size of a matrix does not tell its region order: choose "dk84-mrtrix", "dk84-ventraldc", '
    '"dk84-freesurfer", "dk68", the path of a region table, or "none".',
    "kind": 'Choose "lesion" or "intensity".',
    "files": 'Give the pattern of the scans\' paths, as in files = "mri/{id}.nii.gz", or a 4D stack.',
}
# A comment, a literal string or a basic string: only the last has escapes.
STRING_OR_COMMENT = re.compile(r"""#[^\n]*|'[^'\n]*'|"(?:[^"\\\n]|\\.)*\"""")
BACKSLASH = re.compile(r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})?')


def read_manifest(path: Path, ledger: Ledger) -> Manifest | None:
    """The manifest, or None with a refusal in the ledger for each mistake."""
    with ledger.attempt("manifest"):
        try:
            manifest = Manifest.model_validate(_parse(path, ledger))
        except ValidationError as error:
            for problem in _one_per_key(error):
                ledger.refuse("manifest", f"{path}: {_explain(problem)}")
            return None
        manifest._path = path
        return manifest
    return None


def _parse(path: Path, ledger: Ledger) -> dict[str, Any]:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a manifest. `surfimaging init {path}` writes one.")
    decoded = decode(read_bytes(path, MAX_MANIFEST_BYTES), path)
    if decoded.guessed:
        ledger.warn("encoding", f"{path.name} is not Unicode and was read as Windows-1252. Save it as UTF-8.")
    text = STRING_OR_COMMENT.sub(_keep_backslashes, decoded.text.replace("\u00a0", " "))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        curly = re.search("=.*[“”‘’„]", text)
        hint = (
            'Use straight quotation marks (").'
            if curly
            else 'Text goes in quotation marks: target = "score".'
        )
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from error


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""Let "data\table.csv" be a Windows path, where TOML would see a tab."""
    if not match[0].startswith('"'):
        return match[0]
    return BACKSLASH.sub(lambda escape: escape[0] if escape[1] else "\\\\", match[0])


def _one_per_key(error: ValidationError) -> list[Mapping[str, Any]]:
    """A key that takes several forms fails once for each; our own message is the one that helps."""
    problems: dict[tuple[int | str, ...], Mapping[str, Any]] = {}
    for problem in error.errors():
        key = problem["loc"][: 2 if problem["loc"][:1] and problem["loc"][0] in SECTIONS else 1]
        if key not in problems or problem["type"] == "value_error":
            problems[key] = {**problem, "loc": key}
    return list(problems.values())


def _explain(problem: Mapping[str, Any]) -> str:
    location = [str(part) for part in problem["loc"]]
    section = location[0] if len(location) == 2 else None
    key = location[-1] if location else ""
    place = f"{key} under [{section}]" if section else f"[{key}]" if key in SECTIONS else key
    if problem["type"] == "extra_forbidden":
        return _unknown_key(key, section)
    if problem["type"] == "missing" and key in WHY_NEEDED:
        return f"{place} is missing. {WHY_NEEDED[key]}"
    if problem["type"] == "value_error":
        return f"{place}{': ' if place else ''}{problem['ctx']['error']}."
    if problem["type"] == "model_type":
        return f"{key} must be a heading, [{key}], with its keys on the lines below."
    if key == "positive":
        return f'{place} must be the one class to detect, as in positive = "Patient".'
    if key == "range":
        return f"{place} must be two numbers, as in range = [0, 30]."
    return f"{place}: {problem['msg'].replace('Input', 'the value', 1)}, but it is {problem['input']!r}."


def _unknown_key(key: str, section: str | None) -> str:
    known = list((SECTIONS[section] if section else Manifest).model_fields)
    homes = [f"under [{name}]" for name, model in SECTIONS.items() if key in model.model_fields]
    if key in Manifest.model_fields:
        homes.append("above the first heading")
    hint = f" It belongs {' or '.join(homes)}." if homes else suggestion(key, known)
    where = f" under [{section}]" if section else ""
    return f'"{key}" is not a known key{where}.{hint or f" The keys are {some(known, 20)}."}'
