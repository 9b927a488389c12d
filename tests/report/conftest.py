from functools import cache

import pytest

from surfimaging.report.folder import write_report
from tests.report import planted, planted_core

BUILDERS = {
    "connectome": planted_core.connectome_results,
    "volume": planted_core.lesion_results,
    "native": lambda: planted.volume_results(in_mni=False),
    "awkward": planted_core.awkward_results,
    "classes": planted_core.class_results,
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
