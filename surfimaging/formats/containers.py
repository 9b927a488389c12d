"""Old names, until their users have moved."""

from surfimaging.formats.registry import open_container  # noqa: F401
