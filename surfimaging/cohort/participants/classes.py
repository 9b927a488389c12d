"""A target of two classes."""

import json
import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from surfimaging.cohort.participants.sources import Cell, cell_value
from surfimaging.cohort.participants.values import category, read_categories
from surfimaging.errors import InputError
from surfimaging.formats.numbers import is_number
from surfimaging.formats.text import fold, narrow
from surfimaging.ledger import Ledger
from surfimaging.wording import count, some, suggestion

Classes = tuple[str, str]  # the other one, then the positive one
FEWEST_IN_CLASS = 5
TRUTHS = ({1.0, "true", "yes", "y"}, {0.0, "false", "no", "n"})
UNAFFECTED = re.compile(
    r"(healthy|normal|no[nt]|neg|typical).*|.*controls?|hc|cn|nc|ctr?l|con|td|no?|false|0|"
)


def likely_positive(labels: Collection[str]) -> str:
    """The class that people usually want to detect: not the controls, and the higher of two numbers."""
    return max(sorted(labels), key=lambda label: (label == "+", not UNAFFECTED.fullmatch(fold(label)), label))


def text_target_error(name: str, cells: Sequence[Cell]) -> InputError:
    """The refusal of a target of text, when the manifest does not say which class to detect."""
    tally = Counter(read_categories(cells))
    start = f'{cells[0].place}: "{cells[0].text}" in column "{name}" is not a finite number.'
    if len(tally) == 2:
        fix = f"To predict the class, add positive = {_quoted(likely_positive(tally))} under [participants]."
    elif 2 < len(tally) <= max(5, len(cells) / 4):
        pair = [label for label, _ in tally.most_common(2)]
        fix = (
            f"A target is a number or has two classes. To compare two, add {_keeping(name, pair)} and "
            f"positive = {_quoted(likely_positive(pair))} under [participants]."
        )
    else:
        fix = 'Choose a column of numbers, or one of two classes with positive = "…" under [participants].'
    return InputError(f"{start} The column holds {_tallied(tally)}. {fix}")


def read_classes(
    name: str, cells: Sequence[Cell], positive: str | None, trained: Classes | None
) -> tuple[np.ndarray, Classes]:
    """1 for the positive class and 0 for the other. A model's `trained` classes can stand for `positive`."""
    labels, path = read_categories(cells, trained or ()), cells[0].source.table.path
    tally = Counter(labels)
    if trained and not positive and not set(tally) <= set(trained):
        raise InputError(
            f'{path}: {name} holds {_tallied(tally)}, but the model tells "{trained[1]}" from '
            f'"{trained[0]}". Say which class stands for "{trained[1]}" with positive = "…" under '
            "[participants]."
        )
    wanted = positive or (trained[1] if trained else "")
    if (chosen := _matching(wanted, tally)) is None:
        raise InputError(
            f'{path}: nobody with a scan has {name} = "{wanted}" (positive under [participants]). The column '
            f"holds {_tallied(tally)}.{suggestion(wanted, tally)}"
        )
    others = [label for label, _ in tally.most_common() if label != chosen]
    if not others:
        raise InputError(f'{path}: everyone with a scan has {name} = "{chosen}". Two classes are needed.')
    if len(others) > 1:
        rare = tally[others[-1]] < FEWEST_IN_CLASS
        typed = f' "{others[-1]}" is on line {cells[labels.index(others[-1])].line}.' if rare else ""
        raise InputError(
            f"{path}: {name} has {len(tally)} classes, and only two can be told apart: {_tallied(tally)}."
            f"{typed} Correct or merge them, or keep two with {_keeping(name, [chosen, others[0]])} under "
            "[participants]."
        )
    classes = (others[0], chosen)
    if trained and _swapped(classes, trained):
        raise InputError(
            f'{path}: positive is "{chosen}" here, but the model detects "{trained[1]}" against '
            f'"{trained[0]}". Set positive under [participants] to the class that it detects.'
        )
    return np.array([label == chosen for label in labels], dtype=float), classes


def check_class_sizes(name: str, y: np.ndarray, classes: Classes, people: np.ndarray, ledger: Ledger) -> None:
    for code, label in enumerate(classes):
        if (size := len(np.unique(people[y == code]))) < FEWEST_IN_CLASS:
            report = ledger.refuse if size == 1 else ledger.error
            report(
                "small-class",
                f'Too few people have {name} = "{label}": only {count(size, "person", "people")}. '
                f"Cross-validation needs at least {FEWEST_IN_CLASS} in each class, and far more to find "
                "anything.",
            )


def _matching(typed: str, labels: Collection[str]) -> str | None:
    """The class that someone means by `typed`: 1 is 1.0, "01" or, failing those, TRUE."""
    value = cell_value(narrow(typed))
    synonyms = next((truth for truth in TRUTHS if value in truth), {value})
    for found in (
        [label for label in labels if category(label) == category(typed)],
        [label for label in labels if cell_value(label) == value],
        [label for label in labels if cell_value(label) in synonyms],
        [label for label in labels if fold(label) == fold(typed) != "" and not is_number(label)],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _swapped(classes: Classes, trained: Classes) -> bool:
    # Another cohort may count 0 and 1 where the first counted 1 and 2, but a word keeps its meaning.
    crossed = [own for own, other in zip(classes, reversed(trained), strict=True) if own == other]
    return len(crossed) == 2 or not all(map(is_number, crossed))


def _quoted(label: str) -> str:
    return json.dumps(label, ensure_ascii=False)


def _keeping(name: str, labels: list[str]) -> str:
    key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name)
    return f"where = {{ {key} = [{', '.join(map(_quoted, labels))}] }}"


def _tallied(tally: Counter[str]) -> str:
    return some(f"{label} ({number:,})" for label, number in tally.most_common())
