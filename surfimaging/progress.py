"""How long work reports its progress without knowing who watches."""

from collections.abc import Callable

# Called with the stage's name, the units finished and the units in all.
Progress = Callable[[str, int, int], None]


def silent(stage: str, finished: int, total: int) -> None:
    """Report to nobody."""
