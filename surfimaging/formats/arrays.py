"""Old names, until their users have moved."""

from surfimaging.formats.connectomes import _matrix_names as matrix_names  # noqa: F401
from surfimaging.formats.connectomes import read_connectome  # noqa: F401
from surfimaging.formats.stacks import _stack_names as stack_names  # noqa: F401
from surfimaging.formats.stacks import read_stack  # noqa: F401
