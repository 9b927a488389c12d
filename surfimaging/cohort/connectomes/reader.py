"""Each participant's connectomes as their files have them, from a file a person or from stacks."""

from contextlib import suppress
from pathlib import Path

from surfimaging.cohort.connectomes.stacks import open_stacks, read_options
from surfimaging.cohort.participants.roster import Roster
from surfimaging.cohort.store.stacking import LoadOptions, in_threads
from surfimaging.errors import InputError
from surfimaging.formats.connectomes import read_connectome
from surfimaging.formats.raw_matrix import EdgeList, Raw
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Connectomes, Manifest

SAMPLED_SUBJECTS = 7


class ConnectomeReader:
    def __init__(self, manifest: Manifest, settings: Connectomes, roster: Roster) -> None:
        self.roster, self.keys, self.options = roster, settings.per_view(settings.key), read_options(settings)
        self.stacks = open_stacks(manifest, roster.table_ids) if settings.stack else None
        for stack in self.stacks.views if self.stacks else ():
            stack.load()

    @property
    def files(self) -> list[Path]:
        if self.stacks:
            return [stack.path for stack in self.stacks.views]
        return [path for paths in self.roster.files for path in paths]

    @property
    def places(self) -> list[list[int]]:
        """For each stack, each participant's matrix."""
        return (
            [[places[row] for row in self.roster.rows] for places in self.stacks.places]
            if self.stacks
            else []
        )

    def read(self, subject: int) -> list[Raw]:
        """One connectome a view."""
        if self.stacks:
            row, views = self.roster.rows[subject], zip(self.stacks.views, self.stacks.places, strict=True)
            return [stack[places[row]] for stack, places in views]
        paths = self.roster.files[subject]
        return [read_connectome(path, key, self.options) for path, key in zip(paths, self.keys, strict=True)]

    def sample(self) -> list[Raw]:
        """The first few that can be read. The others are reported when everyone is read."""
        sample: list[list[Raw]] = []
        for subject in range(len(self.roster.ids)):
            with suppress(InputError):
                sample.append(self.read(subject))
            if len(sample) == SAMPLED_SUBJECTS:
                break
        return [raw for views in sample or [self.read(0)] for raw in views]

    def all_nodes(self, options: LoadOptions) -> list[str]:
        """The nodes of all edge lists: one person's list may leave out the first or the last region."""
        distinct: dict[tuple[str, ...], tuple[str, ...]] = {}

        def nodes_of(subject: int) -> tuple[str, ...]:
            nodes = tuple(
                node for raw in self.read(subject) if isinstance(raw, EdgeList) for node in raw.nodes
            )
            return distinct.setdefault(nodes, nodes)  # most people's lists are one list

        found = in_threads(nodes_of, range(len(self.roster.ids)), "Listing nodes", options, Ledger())
        return list(dict.fromkeys(node for nodes in found.values() for node in nodes))
