from dataclasses import replace

import pytest

from surfimaging.atlas.anatomy import UNKNOWN
from surfimaging.report.page import render_page
from tests.report import planted


@pytest.fixture
def mostly_outside():
    results = planted.volume_results()
    rows = results.regions.iloc[[0, 0]].assign(
        region=[UNKNOWN.name, "Left-Putamen"], label=[UNKNOWN.label, "Left putamen"], share=[0.6, 0.4]
    )
    return replace(results, regions=rows.reset_index(drop=True))


def test_the_page_states_the_share_outside_apart(mostly_outside):
    page = render_page(mostly_outside, {})
    assert UNKNOWN.label not in page
    assert '<td class="wide">Left putamen</td>' in page
    assert "60% of this term’s weight lies in fluid or outside the brain" in page
