import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from surfimaging import InputError
from surfimaging.learned.confounds import ConfoundCoding, fit_on_confounds, fit_without_scans


def table(n=60):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"age": rng.uniform(20, 80, n), "site": rng.choice(["Oslo", "Lima", "Pune"], n)})


def test_the_confound_model_is_least_squares_on_the_training_rows():
    confounds, train = table(), np.arange(40)
    y = np.random.default_rng(1).normal(size=60) + 0.1 * confounds["age"].to_numpy()
    coded = ConfoundCoding.learn(confounds.iloc[train]).encode(confounds)
    dummies = pd.get_dummies(confounds, dtype=float)
    expected = LinearRegression().fit(dummies.iloc[train], y[train]).predict(dummies)
    np.testing.assert_allclose(fit_on_confounds(coded, y, train), expected, atol=1e-9)


def test_a_confound_with_a_large_offset_keeps_its_precision():
    seconds = 1.7e9 + np.arange(30.0)
    coded = ConfoundCoding.learn(pd.DataFrame({"time": seconds})).encode(pd.DataFrame({"time": seconds}))
    np.testing.assert_allclose(
        fit_on_confounds(coded, np.arange(30.0), np.arange(30)), np.arange(30), atol=1e-9
    )


def test_constant_and_duplicate_confounds_change_nothing():
    confounds, y, everyone = table(), np.random.default_rng(1).normal(size=60), np.arange(60)
    padded = confounds.assign(months=12 * confounds["age"], field=0.1, scanner="Trio")
    plain, full = (ConfoundCoding.learn(each).encode(each) for each in (confounds, padded))
    np.testing.assert_allclose(fit_on_confounds(full, y, everyone), fit_on_confounds(plain, y, everyone))


def test_an_unseen_level_counts_as_the_training_average():
    training = table()[["site"]]
    coding = ConfoundCoding.learn(training)
    unseen = coding.encode(pd.DataFrame({"site": ["Kyiv"]}))
    np.testing.assert_allclose(unseen[0], coding.encode(training).mean(axis=0), atol=1e-12)


def test_another_spelling_of_a_level_is_that_level():
    coding = ConfoundCoding.learn(pd.DataFrame({"sex": ["F", "M", "M"], "site": ["1", "2", "2"]}))
    respelled = coding.encode(pd.DataFrame({"sex": [" f", "m"], "site": [1.0, 2.0]}))
    np.testing.assert_array_equal(
        respelled, coding.encode(pd.DataFrame({"sex": ["F", "M"], "site": ["1", "2"]}))
    )


def test_the_coding_survives_json():
    coding = ConfoundCoding.learn(table())
    restored = ConfoundCoding.model_validate_json(coding.model_dump_json())
    np.testing.assert_array_equal(restored.encode(table()), coding.encode(table()))


@pytest.mark.parametrize(
    ("new", "message"),
    [({"age": ["old"], "site": ["Oslo"]}, "'age' must be a number, but holds 'old'"), ({"age": [3]}, "site")],
)
def test_unusable_confounds_are_refused(new, message):
    with pytest.raises(InputError, match=message):
        ConfoundCoding.learn(table()).encode(pd.DataFrame(new))


def test_the_model_without_scans_is_logistic_regression_with_a_wide_prior():
    rng = np.random.default_rng(0)
    coded = np.column_stack([rng.normal(size=90), np.arange(90) < 8])
    y = ((coded @ [1, 50] + rng.logistic(size=90)) > 1).astype(float)  # the second column separates
    expected = LogisticRegression(C=2.5**2, tol=1e-10).fit(coded, y)
    found = fit_without_scans(coded, y, classes=True)
    np.testing.assert_allclose(found, [*expected.intercept_, *expected.coef_[0]], atol=1e-4)
