"""Visits inside ids and file names: sub-01_ses-2, P01_V2, 3001-BL, pre_07, P01b."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from surfimaging.cohort.participants.ids import SCAN_SUFFIX, same_person
from surfimaging.formats.text import narrow

# A mark stands between separators, or follows a digit.
_START, _END, _GAP = r"(?<![^\W\d_])", r"(?![^\W_])", r"[-_. ]?"
_COUNTED = (
    r"ses|sess|session|visit|vis|timepoint|time|tp|run|wave|followup|follow[-_ ]up|fu|month|week|year|day"
)
_NAMED = (
    r"baseline|base|bsl|bl|screening|screen|sc|follow[-_ ]?up|fup?|(pre|post)([-_]?(op|tx|treatment))?"
    r"|retest|test|rescan|repeat|before|after|acute|subacute|chronic"
)
_SPAN = r"months?|mths?|mos?|m|weeks?|wks?|w|years?|yrs?|y|days?|d"
_DATE = r"(19|20)\d\d[-_.]?(0[1-9]|1[0-2])[-_.]?[0-3]\d([t_-]?\d{6})?"

BIDS_MARK = re.compile(r"(^|_)(ses|run|acq|task|rec|dir|echo)-[^\W_]+")
WORD_MARK = re.compile(
    rf"{_START}(({_COUNTED}){_GAP}\d{{1,3}}|({_NAMED})\d?){_END}|^({_NAMED})(?=\d\d)|^(ses|visit)\d(?=[a-z])"
)
SHORT_MARK = re.compile(
    rf"(?<=[\W\d_])(scan{_GAP}\d{{0,2}}|(mri?|exam|rep|mo|wk|yr|[vtmwy])\d{{1,2}}|d\d{{1,4}}){_END}"
    rf"|(?<=[\W_])(m[12]\d\d|\d{{1,3}}{_GAP}({_SPAN})|{_DATE}){_END}"
)
LEADING_MARK = re.compile(rf"^((scan|mri?|[vtw])\d{{1,2}}|{_DATE})[\W_]")
BARE_MARK = re.compile(r"([\W_]+(s|r)?0?[0-6](_0)?|(?<=\d)[\W_]*[a-d])$")
OTHER_ENDING = re.compile(r"[\W_]+\d+$|(?<=\d)[\W_]*[a-z]$")
PLACE = re.compile(r"(site|cent(er|re)|fam(ily)?|group|cohort|batch|study|scanner|pair|twin)s? ?\d*")
MOST_USUAL_VISITS = 4
FEWEST_BARE_PEOPLE = 5


def without_visits(
    ids: Sequence[str], differ: Callable[[Sequence[str]], bool] = lambda _: False
) -> list[str]:
    """A key for each id, which the visits of one person share.

    The less a mark says by itself, the more the whole cohort must look like many people with few visits
    each: V01 may be a volunteer, and the 2 of site1_2 a participant. `differ` tells whether the scans that
    share a key are known to be of different people.
    """
    whole = [same_person(text) for text in ids]
    start = [SCAN_SUFFIX.sub("", narrow(text).strip().casefold()) for text in ids]
    stems = _removed(BIDS_MARK, start)
    for mark in (WORD_MARK, SHORT_MARK, LEADING_MARK):
        shorter = _removed(mark, stems)
        if shorter != stems and _are_people(shorter, stems, few_visits=mark is not WORD_MARK):
            stems = shorter
    shorter = _removed(BARE_MARK, stems)
    if (
        shorter != stems
        and _are_numbered_visits(shorter, stems)
        and not differ([_key(stem) for stem in shorter])
    ):
        stems = shorter
    # Ids from which nothing was taken stay apart, however alike they look.
    marked = {_key(stem) for stem, before in zip(stems, start, strict=True) if stem != before}
    return [_key(stem) if _key(stem) in marked else key for stem, key in zip(stems, whole, strict=True)]


def _removed(mark: re.Pattern[str], stems: list[str]) -> list[str]:
    """Each stem without the mark, unless that is all there is to it."""
    cut = [mark.sub("_", stem).strip("-_. ") if mark.search(stem) else stem for stem in stems]
    return [
        shorter if shorter is stem or _key(shorter) else stem
        for shorter, stem in zip(cut, stems, strict=True)
    ]


def _key(stem: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"^sub(ject|j)?(?![^\W\d_])", "", stem)))


def _visits_of(shorter: list[str], stems: list[str]) -> Counter[str]:
    return Counter(_key(person) for person, _ in set(zip(shorter, stems, strict=True)))


def _are_people(shorter: list[str], stems: list[str], *, few_visits: bool) -> bool:
    visits = _visits_of(shorter, stems)
    merged = [person for person, n_visits in visits.items() if n_visits > 1]
    if any(PLACE.fullmatch(person) for person in merged):
        return False
    # Without a number, a stem with many scans is a group or a site: PD_run01, NYU_M01.
    if any(visits[person] > MOST_USUAL_VISITS and not re.search(r"\d", person) for person in merged):
        return False
    return not few_visits or max(visits.values(), default=0) <= len(visits)


def _are_numbered_visits(shorter: list[str], stems: list[str]) -> bool:
    """Whether many numbered people have endings such as _1 and _2, or a and b."""
    visits = _visits_of(shorter, stems)
    merged = [person for person, n_visits in visits.items() if n_visits > 1]
    # If there is also an 01_7 or an 01_23, then 01 is a site and not a person.
    longer = {_key(OTHER_ENDING.sub("", stem)) for stem in shorter if OTHER_ENDING.search(stem)}
    return (
        len(visits) >= FEWEST_BARE_PEOPLE
        and visits.total() <= MOST_USUAL_VISITS * len(visits)
        and all(re.search(r"\d", person) and person not in longer for person in merged)
        and _are_people(shorter, stems, few_visits=True)
    )
