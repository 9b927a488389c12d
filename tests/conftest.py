import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real cohorts, format samples and oracle paths."""
    folder = os.environ.get("SURFIMAGING_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SURFIMAGING_SHARED does not name the folder of real cohorts and samples")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep tensor stores out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SURFIMAGING_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
