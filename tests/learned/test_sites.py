import numpy as np
import pandas as pd
import pytest

from surfimaging.learned import sites as module
from surfimaging.learned.sites import ComBat, choose_combat, learn_combat
from surfimaging.tensor import CompactTensor

SITES = np.repeat(["Oslo", "Lima", "Pune"], [30, 50, 70])
EVERYONE = np.arange(len(SITES))
SITE_COLUMNS = pd.get_dummies(SITES).to_numpy(float)[:, :2]


def simulate(shape=(200,), gains=(0.4, 1, 2.5), shift=1, seed=0):
    """Scans with a shift and a gain for each site, an age, and a score that follows the clean scans."""
    rng, codes = np.random.default_rng(seed), np.unique(SITES, return_inverse=True)[1]
    size, (age, trait) = np.prod(shape), rng.normal(size=(2, len(SITES)))
    clean = rng.normal(size=(len(SITES), size)) + np.outer(trait, rng.normal(0, 0.3, size))
    scans = (
        5 + rng.normal(0, shift, (3, size))[codes] + np.array(gains)[codes, None] * clean + 0.5 * age[:, None]
    )
    return scans.reshape(-1, *shape), age[:, None], trait + 0.3 * rng.normal(size=len(SITES))


@pytest.mark.filterwarnings("ignore")
def test_the_harmonised_scans_are_those_of_neurocombat(monkeypatch):
    monkeypatch.setattr(np, "int", int, raising=False)  # which neuroCombat still uses
    peer = pytest.importorskip("neuroCombat")
    scans, age, _ = simulate()
    scans[SITES == "Lima"] *= np.linspace(0.7, 1.4, 200)
    table = pd.DataFrame({"site": SITES, "age": age[:, 0] + (SITES == "Oslo")})
    expected = peer.neuroCombat(scans.T, table, "site", continuous_cols=["age"])["data"].T
    for covariates in (table[["age"]].to_numpy(), np.column_stack([table["age"], SITE_COLUMNS])):
        found = learn_combat(scans, SITES, EVERYONE, covariates).apply(scans, SITES, covariates)
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_held_out_people_lose_their_sites_effects_and_change_nothing_that_is_learned():
    scans, age, y = simulate()
    train, test = EVERYONE[EVERYONE % 3 > 0], EVERYONE[::3]
    coded = np.column_stack([age, SITE_COLUMNS])
    combat = choose_combat(scans, y, SITES, train, coded)
    rest = (combat.apply(scans, SITES, coded) - 0.5 * age)[test]
    spreads = [rest[SITES[test] == site].std(axis=0).mean() for site in set(SITES)]
    assert max(spreads) / min(spreads) < (1.3 if combat.strength == 1 else 3)  # it was 6

    scans[test], y[test], coded[test, 0] = 1000, -50, 9
    for name, array in choose_combat(scans, y, SITES, train, coded).pack().items():
        np.testing.assert_array_equal(array, combat.pack()[name])


def test_combat_is_chosen_where_sites_differ_in_gain_and_seldom_where_they_are_alike():
    def times_chosen(**effects):
        cohorts = (simulate(**effects, seed=seed) for seed in range(8))
        return sum(bool(choose_combat(X, y, SITES, EVERYONE, SITE_COLUMNS)) for X, _, y in cohorts)

    assert times_chosen() == 8
    assert times_chosen(gains=(1, 1, 1), shift=0) <= 2


def test_unseen_sites_tiny_sites_and_edges_that_a_site_lacks_stay_as_they_are():
    scans, *_ = simulate()
    scans[SITES == "Oslo", 7] = 0
    sites = np.where(EVERYONE >= 147, "Tiny", SITES)
    combat = learn_combat(scans, sites, EVERYONE)
    sites[0] = "New"
    unchanged = combat.apply(scans, sites) == scans
    assert np.flatnonzero(unchanged.all(axis=1)).tolist() == [0, 147, 148, 149]
    assert np.flatnonzero(unchanged.all(axis=0)).tolist() == [7]
    assert learn_combat(scans, sites, EVERYONE[SITES == "Pune"]) is None


def test_connectomes_stay_exactly_symmetric():
    scans, age, _ = simulate((13, 13))
    scans += scans.swapaxes(1, 2)
    covariates = np.column_stack([age, age**2, SITE_COLUMNS])
    harmonised = learn_combat(scans, SITES, EVERYONE, covariates).apply(scans, SITES, covariates)
    np.testing.assert_array_equal(harmonised, harmonised.swapaxes(1, 2))


def test_a_store_read_in_blocks_gives_what_an_array_gives_and_leaves_no_file(tmp_path, monkeypatch):
    scans, age, y = simulate((5, 6, 7))
    np.save(tmp_path / "scans.npy", np.ascontiguousarray(np.moveaxis(100 * scans, 0, -1), np.int16))
    store = CompactTensor.open(tmp_path / "scans.npy", np.linspace(0.9, 1.1, len(y), dtype=np.float32))
    coded = np.column_stack([age, SITE_COLUMNS])
    expected = choose_combat(store[:], y, SITES, EVERYONE, coded).apply(store[:], SITES, coded)
    monkeypatch.setattr(module, "_BLOCK_VALUES", 17 * len(y))
    found = ComBat.unpack(choose_combat(store, y, SITES, EVERYONE, coded).pack()).apply(store, SITES, coded)
    assert isinstance(found.data, np.memmap)
    np.testing.assert_array_equal(found[:], expected)
    del found
    assert [path.name for path in tmp_path.iterdir()] == ["scans.npy"]
