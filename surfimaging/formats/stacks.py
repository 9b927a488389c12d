"""One file with a matrix for each of several people."""

from pathlib import Path

from surfimaging.formats.connectomes import Stack, read_stack, stack_names
from surfimaging.formats.registry import open_container

__all__ = ["Stack", "read_stack", "stack_keys"]


def stack_keys(path: Path) -> list[str]:
    """The variables that can hold a matrix for each of several people."""
    container = open_container(path)
    return stack_names(container) if container else []
