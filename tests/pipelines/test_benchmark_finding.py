import numpy as np
import pytest
from scipy import stats

from pipelines import benchmark_finding
from pipelines.finding import peers
from pipelines.finding.planting import plant_blocks
from pipelines.finding.tables import best_setting
from surfimaging.simulate.connectomes import edge_deviations


def test_t_values_are_those_of_a_regression():
    rng = np.random.default_rng(0)
    features, y = rng.standard_normal((30, 4)), rng.standard_normal(30)
    fits = [stats.linregress(column, y) for column in features.T]
    np.testing.assert_allclose(peers.t_values(features, y[None])[0], [fit.slope / fit.stderr for fit in fits])


@pytest.mark.parametrize("peer", peers.PEERS)
def test_each_peer_names_strong_blocks_among_independent_edges(peer):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.standard_normal((900, 20, 20)), 1)
    planted, ends = plant_blocks(upper + upper.swapaxes(1, 2), rng, 0.9), np.array(np.triu_indices(20, 1))
    named = peers.PEERS[peer](planted.X[:, *ends], planted.y, rng)
    assert planted.regions in [set(ends[:, mask].ravel()) for mask in named.values()]


def test_overlapping_blocks_share_regions():
    rng = np.random.default_rng(0)
    assert len(plant_blocks(edge_deviations(20, 20, rng), rng, 0.5, overlap=3).regions) == 13


def test_a_peer_gets_its_best_setting_at_the_error_rate():
    assert best_setting(np.array([[[16, 4], [12, 0], [3, 0]]])) == (12, 0)
    assert best_setting(np.array([[[16, 16], [12, 4]]])) == (12, 0.25)


def test_the_command_measures_a_case_on_real_scans(shared, tmp_path, capsys):
    case = ["--sections", "blocks", "--cases", "hcp-like 656", "--methods", "core", "--trials", "1"]
    benchmark_finding.main([*case, "--first-seed", "0", "--out", str(tmp_path)])
    assert "| hcp-like 656 | 16 | 16.0 (0%) |" in capsys.readouterr().out
