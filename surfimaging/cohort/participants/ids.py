"""Ids are text, but tables and file names spell one id in several ways."""

import re
from collections import defaultdict
from collections.abc import Iterable

from surfimaging.errors import InputError
from surfimaging.formats.tables import Table, no_such_column
from surfimaging.formats.text import narrow
from surfimaging.wording import some

# In the order of preference: the first is BIDS's, and decides whenever it is there.
ID_COLUMNS = (
    "participant_id", "PATNO", "PTID", "RID", "subject_id", "subject", "participant", "subjid", "sub_id",
    "subj", "sub", "patient_id", "patient", "src_subject_id", "eid", "id",
)  # fmt: skip


def same_person(text: str) -> str:
    """Drop what never tells people apart: letter case, a BIDS prefix, a spreadsheet's ".0"."""
    text = re.sub(r"^(sub|ses)-", "", narrow(text).strip().casefold())
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def loose(text: str) -> str:
    """Also drop the leading zeros, as a spreadsheet does."""
    return re.sub(r"^0+(?=\d+$)", "", same_person(text))


def find_id_column(table: Table, names: tuple[str, ...]) -> int:
    """The first of the manifest's names that the table has; with none given, the one obvious column."""
    found = [column for name in names or ID_COLUMNS if (column := table.find(name)) is not None]
    if names and not found:
        raise no_such_column([table], names[0], "id under [participants]")
    if found and (names or len(set(found)) == 1 or table.find(ID_COLUMNS[0]) is not None):
        return found[0]
    choices = [table.columns[column] for column in found] or filter(None, table.columns)
    raise InputError(
        f'{table.path}: it is not clear which column holds the ids. Set id = "…" under [participants] '
        f"to one of {some(choices, 30)}."
    )


class IdMatcher:
    """Finds, for an id of one source, its spelling in another."""

    def __init__(self, own: Iterable[str], others: Iterable[str]) -> None:
        self._own = {same_person(text) for text in own}
        self._others: dict[str, list[str]] = defaultdict(list)
        for text in dict.fromkeys(others):
            self._others[loose(text)].append(text)

    def candidates(self, text: str) -> list[str]:
        """No spelling, the one that matches, or several between which nothing decides."""
        alike = self._others.get(loose(text), [])
        if len(alike) <= 1:
            return alike
        exact = [other for other in alike if other == text]
        close = exact or [other for other in alike if same_person(other) == same_person(text)]
        # "1" may once have been "001", unless "001" is someone else's. Nothing turns "1" into "001".
        padded = [other for other in alike if same_person(other) not in self._own]
        if not close or (same_person(text) == loose(text) and padded):
            return alike
        return close
