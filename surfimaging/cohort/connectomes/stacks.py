"""Whose each matrix of a stack is: by the ids stored beside it, or else by the rows of the table."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from surfimaging.cohort.participants.ids import IdMatcher
from surfimaging.errors import Finding, InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.raw_matrix import is_counting, label_number
from surfimaging.formats.stacks import Stack, read_stack
from surfimaging.manifest.keys import Connectomes, Manifest
from surfimaging.wording import some

NAMED_AS_IDS = re.compile(
    r"subj|^subs?($|_|list|ids?|n)|particip|patient|patno|(^|_|[ep])ids?($|_)|file", re.I
)
NAMED_AS_REGIONS = re.compile(r"region|roi|node|parcel|atlas", re.I)


@dataclass(frozen=True, eq=False)
class Stacks:
    views: list[Stack]
    ids: tuple[str, ...] | None  # of the people that every view has; None if all follow the table's rows
    places: list[list[int]]  # for each view, the matrix of each of `ids`, or of each row
    findings: tuple[Finding, ...]


def read_options(settings: Connectomes) -> ReadOptions:
    return ReadOptions("connectomes", settings.encoding, settings.decimal, edge_order=settings.edge_order)


def stack_ids(manifest: Manifest, table_ids: list[str]) -> tuple[str, ...] | None:
    """The ids that the manifest's stacks carry, if the table's rows must be matched to them."""
    return open_stacks(manifest, table_ids).ids


def open_stacks(manifest: Manifest, table_ids: list[str]) -> Stacks:
    settings = manifest.connectomes
    assert settings is not None
    views = [
        read_stack(manifest.locate(name), key, settings.subjects_axis, read_options(settings))
        for name, key in zip(settings.per_view(settings.stack), settings.per_view(settings.key), strict=True)
    ]
    findings: list[Finding] = []
    own = [_own_ids(stack, table_ids, findings) for stack in views]
    for stack, ids in zip(views, own, strict=True):
        if ids is None and len(stack) != len(table_ids):
            raise InputError(
                f"{stack.path} holds {len(stack)} matrices, but {manifest.participants.table[0]} has "
                f"{len(table_ids)} rows. A stack without the table's ids follows its rows one to one."
            )
    lists = [ids or table_ids for ids in own]
    if all(ids == lists[0] for ids in lists):
        people = None if lists[0] == table_ids else tuple(lists[0])
        return Stacks(views, people, [list(range(len(lists[0])))] * len(views), tuple(findings))
    place_of = [{person: place for place, person in enumerate(ids)} for ids in lists]
    if any(len(places) < len(ids) for places, ids in zip(place_of, lists, strict=True)):
        raise InputError(
            f"{manifest.path}: the stacks list their people in different orders, and some ids twice. Save "
            "them in one order."
        )
    people = tuple(person for person in lists[0] if all(person in places for places in place_of))
    return Stacks(views, people, [[places[who] for who in people] for places in place_of], tuple(findings))


def _own_ids(stack: Stack, table_ids: list[str], findings: list[Finding]) -> list[str] | None:
    """The ids in the stack's file, spelled as in the table, if one of its lists holds the table's."""
    lists = {name: texts for name, texts in stack.lists().items() if not NAMED_AS_REGIONS.search(name)}
    fitting = {
        name: ids for name, texts in lists.items() if texts and (ids := _as_ids(name, texts, table_ids))
    }
    if len(fitting) > 1:  # text says more than numbers, which may only count the matrices
        fitting = {
            name: ids for name, ids in fitting.items() if not is_counting(lists[name] or [""])
        } or fitting
    if len({tuple(ids) for ids in fitting.values()}) > 1:
        raise InputError(
            f"{stack.path}: {some(fitting)} all hold ids of the table, but in different orders. Save the "
            "stack with the right list only."
        )
    if fitting:
        name, ids = next(iter(fitting.items()))
        message = f'The matrices of {stack.path.name} were matched to the table by the ids in "{name}".'
        findings.append(Finding("note", "stack-ids", message))
        return ids
    for name, texts in lists.items():
        if NAMED_AS_IDS.search(name) and (texts is None or (_differ(texts) and not _only_count(texts))):
            findings.append(_unused_ids(stack, name, texts))
    return None


def _differ(texts: list[str]) -> bool:
    return len(set(texts)) > len(texts) / 10 and len(set(texts)) > 2


def _only_count(texts: list[str]) -> bool:
    return label_number(texts[0]) is not None and is_counting(texts)


def _as_ids(name: str, texts: list[str], table_ids: list[str]) -> list[str] | None:
    numbers = [label_number(text) for text in texts]
    named, counting = bool(NAMED_AS_IDS.search(name)), _only_count(texts)
    # Ages, scores and ranks are small numbers too.
    if not named and all(number is not None and number <= max(len(texts), 200) for number in numbers):
        return None
    for spelled in _spellings(texts) if named else [texts]:
        matcher = IdMatcher(spelled, table_ids)
        found = [matcher.candidates(text) for text in spelled]
        n_people = len({matches[0] for matches in found if len(matches) == 1})
        enough = len(texts) if counting else max(1, min(len(texts), len(set(table_ids))) / 2)
        if n_people >= enough:
            pairs = zip(spelled, found, strict=True)
            return [matches[0] if len(matches) == 1 else text for text, matches in pairs]
    return None


def _spellings(texts: list[str]) -> Iterator[list[str]]:
    """Scripts often keep the names of the files that they stacked, so an id may stand within a text."""
    yield texts
    yield [found[0] if (found := re.search(r"sub-[A-Za-z0-9]+", text)) else text for text in texts]
    before = os.path.commonprefix(texts)  # noqa: RUF071
    after = os.path.commonprefix([text[::-1] for text in texts])[::-1].lstrip("0123456789")  # noqa: RUF071
    for start in (re.sub(r"[A-Za-z0-9]*$", "", before), before.rstrip("0123456789")):
        yield [text.removeprefix(start).removesuffix(after) for text in texts]


def _unused_ids(stack: Stack, name: str, texts: list[str] | None) -> Finding:
    if texts is None:
        cause = "cannot be read. To match by id, save it with cellstr in MATLAB, or as dtype=bytes in Python"
    else:
        cause = f"holds {some(texts, 3)}, which are not the table's ids. To match by id, spell them alike"
    message = (
        f"The matrices of {stack.path.name} were paired with the table's rows in order. Check that order: "
        f'"{name}" may list their ids, but {cause}.'
    )
    return Finding("warning", "stack-ids", message)
