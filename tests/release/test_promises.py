"""What each earlier release offered and wrote, as `record.py` recorded it, against today's code."""

import ast
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from surfimaging import InputError, __version__, load_cohort, load_model, run_study, surf_path
from tests.release.record import MANIFESTS, estimator_data, interface, write_study

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*"))
PICKLES = [path for release in RELEASES for path in sorted(release.glob("estimators/*.pickle"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def keys(value, path=""):
    """The path of each key in a JSON document, with the kind of its value."""
    if isinstance(value, dict):
        return {line for key, each in value.items() for line in keys(each, f"{path}.{key}")}
    if isinstance(value, list):
        return {line for each in value for line in keys(each, f"{path}[]")}
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return {path} if value is None else {path, f"{path}: {kind}"}


def unnumbered(names):
    """How many pathways a study finds is no promise."""
    return {re.sub(r"pathway_\d+", "pathway_N", name) for name in names}


def is_accepted_choice(line, manifest):
    """A key whose choices a function checks has none in the schema, so the choice is tried."""
    if not (choice := re.fullmatch(r"manifest\.(\w+)\.(\w+) = (.+)", line)):
        return False
    section, key, value = getattr(manifest, choice[1]), choice[2], ast.literal_eval(choice[3])
    changed = type(section).model_validate(section.model_dump(exclude_unset=True) | {key: value})
    return getattr(changed, key) == value


@pytest.fixture(scope="module", params=MANIFESTS)
def study(request, tmp_path_factory):
    """Today's run, over the first release's results and beside earlier releases' unfinished fits."""
    kind, folder = request.param, tmp_path_factory.mktemp("study")
    manifest = write_study(kind, folder)
    shutil.copytree(RELEASES[0] / kind / "results", folder / "results")
    (folder / "results/notes.txt").write_text("mine")
    for release in RELEASES:
        if release.name != f"release-{__version__}":  # its fits may be of this very code
            shutil.copytree(release / kind / "unfinished", folder / ".results.unfinished", dirs_exist_ok=True)
    return kind, manifest, run_study(manifest, folder / "results", overwrite=True, n_jobs=1)


@each_release
def test_every_name_argument_flag_and_manifest_key_is_still_there(release, tmp_path):
    promised = set((release / "interface.txt").read_text(encoding="utf-8").splitlines())
    path = write_study("connectomes", tmp_path)
    unlisted = promised - interface(path)
    assert {line for line in unlisted if not is_accepted_choice(line, load_cohort(path).manifest)} == set()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_pickled_estimator_predicts_the_same_prints_and_fits_again(path):
    estimator, (X, y) = pickle.loads(path.read_bytes()), estimator_data()
    np.testing.assert_allclose(estimator.predict(X[:5]), np.loadtxt(path.with_suffix(".txt")), rtol=1e-9)
    assert repr(estimator) == f"{path.stem}()"
    assert clone(estimator).get_params() == type(estimator)().get_params()
    if path.stem == "SURFRegressor":
        np.testing.assert_allclose(
            sum(pathway.dense() for pathway in estimator.pathways_), estimator.weights_
        )
    if "surfimaging.baselines" in type(estimator).__module__:  # their methods are fixed, so their fits are
        np.testing.assert_allclose(clone(estimator).fit(X, y).coef_, estimator.coef_, atol=1e-6)


@each_release
def test_every_file_key_and_column_is_still_written(release, study):
    kind, _, results = study
    then, now = release / kind / "results", results.folder
    written = [path.relative_to(now).as_posix() for path in now.rglob("*")]
    assert unnumbered(read_json(then / "provenance.json")["files"]) - unnumbered(written) == set()
    for name in ("metrics.json", "provenance.json"):
        assert keys(read_json(then / name)) - keys(read_json(now / name)) == set(), name
    for table in then.glob("*.tsv"):
        before, after = (pd.read_csv(folder / table.name, sep="\t").columns for folder in (then, now))
        assert unnumbered(before) - unnumbered(after) == set(), table.name


@each_release
def test_a_manifest_means_what_it_meant(release, study, tmp_path):
    """The same people in the same folds, and the same defaults."""
    kind, _, results = study
    then, now = release / kind / "results", results.folder
    before, after = (pd.read_csv(folder / "folds.tsv", sep="\t") for folder in (then, now))
    fixed = [name for name in before if name not in ("surf", "ensemble", "ridge")]
    pd.testing.assert_frame_equal(after[fixed], before[fixed], atol=1e-4)
    before, after = (
        pd.json_normalize(read_json(folder / "provenance.json")["manifest"]).iloc[0].to_dict()
        for folder in (then, now)
    )
    assert {key: after[key] for key in before} == before


@each_release
def test_earlier_results_are_known_as_such(release, tmp_path):
    shutil.copytree(release / "volumes/results", tmp_path / "results")
    with pytest.raises(InputError, match="earlier results"):
        run_study(write_study("volumes", tmp_path), tmp_path / "results")


def test_overwriting_them_keeps_the_users_file_and_takes_no_fit_of_other_code(study):
    _, manifest, results = study
    provenance = read_json(results.folder / "provenance.json")
    assert provenance["resumed_fits"] == 0
    assert not (manifest.parent / ".results.unfinished").exists()
    files = {path.relative_to(results.folder).as_posix() for path in results.folder.rglob("*.*")}
    assert files - set(provenance["files"]) == {"notes.txt", "provenance.json"}


def test_the_objects_that_the_first_release_returned_have_what_its_docs_named(study):
    kind, manifest, results = study
    cohort, model = load_cohort(manifest), load_model(results.folder / "model.npz")
    assert len(cohort.X) == len(cohort.y) == len(cohort.ids)
    assert (cohort.scaling, cohort.groups) == ("feature", None)
    assert all(finding.severity != "error" and finding.message for finding in cohort.findings)
    assert kind != "volumes" or np.allclose(cohort.space.voxel_size, 12)
    assert results.verdict.headline and results.scores["ensemble"].r2.value > 0.8

    scores = model.predict(cohort.X, cohort.confounds, model="surf")
    lower, upper = model.predict_interval(cohort.X, cohort.confounds, model="surf")
    assert ((lower < scores) & (scores < upper)).all()
    assert np.corrcoef(model.contributions(cohort.X).sum(axis=1), cohort.y)[0, 1] > 0.9

    path = surf_path(*estimator_data(), epsilon=0.1, alpha=1.0, xi=None, max_steps=20)
    scale, factors = path.factors(-1)
    assert len(path) == len(path.lambdas)
    np.testing.assert_allclose(scale * np.outer(*factors), path.coef(-1))
