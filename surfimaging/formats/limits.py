"""The largest inputs that are accepted. Each is checked before the memory for it is taken."""

from pathlib import Path

from surfimaging.errors import InputError

MAX_MANIFEST_BYTES = 2**20
MAX_TEXT_BYTES = 256 * 2**20  # a table or a text matrix; for a workbook, its unpacked size
MAX_CELLS = 20_000_000
MAX_REGIONS = 4_000
MAX_ARRAY_VALUES = 2**30  # a stack is read whole
MAX_VOXELS = 512**3
MAX_SUBJECTS = 100_000
MAX_TENSOR_VALUES = 10**12


def require_within(limit: int, amount: float, unit: str, source: Path | str) -> None:
    if amount > limit:
        raise InputError(f"{source}: {amount:,.0f} {unit} is more than the limit of {limit:,} {unit}.")
