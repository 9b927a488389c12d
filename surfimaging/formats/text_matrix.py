"""Old names, until their users have moved."""

from surfimaging.formats.matrix_files.text_matrix import edge_measures  # noqa: F401
