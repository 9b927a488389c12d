"""Each participant's image: a file of their own, or a volume of one 4D file."""

import numpy as np

from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.store.stacking import LoadOptions, in_threads
from surfimaging.cohort.volumes.grids import Image, ras_grid
from surfimaging.errors import InputError
from surfimaging.formats.image_files.header import Header
from surfimaging.formats.images import SeriesReader, read_header, read_voxels
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest, Volumes
from surfimaging.wording import count, some


class CohortImages:
    """The headers are read at once, and the voxels when they are asked for."""

    def __init__(
        self, manifest: Manifest, settings: Volumes, roster: Roster, options: LoadOptions, ledger: Ledger
    ) -> None:
        self._roster, self._orientation = roster, settings.orientation
        self._series: SeriesReader | None = None
        self.rows: list[int] = []  # each participant's volume of the stack
        if settings.stack is None:
            self._by_subject = in_threads(
                self._own_file, range(len(roster.ids)), "Reading headers", options, ledger
            )
            self.files = [path for image in self.images for path in image.header.files]
            return
        header = read_header(manifest.locate(settings.stack), settings.orientation, series=True)
        _match_stack(header, manifest, roster, ledger)
        self.rows, self.files = [int(row) for row in roster.rows], list(header.files)
        self._series, grid = SeriesReader(header, self.rows), ras_grid(header.shape, header.affine)
        self._by_subject = {m: Image(who, header, grid) for m, who in enumerate(roster.ids)}

    @property
    def images(self) -> list[Image]:
        """Those whose header could be read."""
        return list(self._by_subject.values())

    def read(self, subject: int) -> tuple[Image, np.ndarray]:
        image = self._by_subject.get(subject) or self._own_file(subject)
        return image, self._series.read(self.rows[subject]) if self._series else read_voxels(image.header)

    def close(self) -> None:
        if self._series:
            self._series.close()

    def _own_file(self, subject: int) -> Image:
        header = read_header(self._roster.files[subject][0], self._orientation)
        return Image(self._roster.ids[subject], header, ras_grid(header.shape, header.affine))


def _match_stack(header: Header, manifest: Manifest, roster: Roster, ledger: Ledger) -> None:
    table = some(manifest.participants.table[:1]) or "the table"
    if header.n_volumes != roster.table_length:
        raise InputError(
            f"{header.path} holds {count(header.n_volumes, 'volume')}, but {table} has "
            f"{count(roster.table_length or 0, 'row')}. A stack follows the table's rows one to one."
        )
    ledger.note(
        "stack-order",
        f"The volumes of {header.path.name} were paired with the rows of {table} in order. The file holds no "
        "ids to confirm it; fslmerge and TBSS usually sort by file name.",
    )
