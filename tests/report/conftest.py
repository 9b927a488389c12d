from functools import cache

import pytest

from surfimaging.report.folder import write_report
from tests.report import planted

BUILDERS = {
    "connectome": planted.connectome_results,
    "volume": planted.volume_results,
    "native": lambda: planted.volume_results(in_mni=False),
    "awkward": planted.awkward_results,
    "empty": planted.results_without_pathways,
}


@pytest.fixture(scope="session")
def report(tmp_path_factory):
    """The folder of a planted report, written once."""

    @cache
    def folder_of(kind):
        folder = tmp_path_factory.mktemp(kind)
        write_report(BUILDERS[kind](), folder)
        return folder

    return folder_of
