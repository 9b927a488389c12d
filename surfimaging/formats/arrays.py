"""Old names, until their users have moved."""

from surfimaging.formats.connectomes import matrix_names, read_connectome, stack_names  # noqa: F401
from surfimaging.formats.stacks import Stack, read_stack  # noqa: F401
