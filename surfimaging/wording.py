"""Small pieces of the messages about inputs."""

import difflib
from collections.abc import Iterable


def some(items: Iterable[object], most: int = 8) -> str:
    """List the first few items and count the rest."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def dimensions(shape: Iterable[int]) -> str:
    return "×".join(str(length) for length in shape)


def suggestion(typed: str, choices: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the closest choice; empty if none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(typed.casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[close[0]]}"?' if close else ""
