import re
from dataclasses import replace

import pytest

from surfimaging.report.page import render_page
from tests.report import planted


@pytest.mark.parametrize(("alone", "added"), [(0.2, "0.30"), (-0.3, "0.50")])
def test_confounds_that_score_below_zero_do_not_inflate_what_the_scans_add(alone, added):
    results = planted.awkward_results(n_regions=40, n_pathways=1)
    scores = {**results.scores, results.predictor: planted.score(0.5), "confounds": planted.score(alone)}
    words = re.sub(r"(<[^>]+>|\s)+", " ", render_page(replace(results, scores=scores), {}))
    assert f"added by the scans {added}" in words
