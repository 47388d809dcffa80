"""Fixed values and array priors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eki

pytestmark = pytest.mark.filterwarnings("ignore:(?i).*(not converged|is ignored)")

MATRIX = np.random.default_rng(0).normal(size=(15, 4))
TRUTH = np.array([[1.0, 2], [0.5, 1.5]])


def model(order, profile, shift, weights):
    flat = np.reshape(profile * weights, (*np.shape(shift), 4))
    return flat @ MATRIX.T * np.asarray(order)[..., None] + np.asarray(shift)[..., None]


PRIORS = {
    "order": 2,
    "profile": eki.Prior(np.ones((2, 2)), [0.5, 1], lower=0),
    "shift": eki.Prior(0, 1),
    "weights": np.ones((2, 2)),
}


def fit(model=model, priors=PRIORS, **options):
    y = 2 * MATRIX @ TRUTH.ravel() + 0.3
    return eki.calibrate(model, priors, y, 1e-4, seed=0, progress=False, **options)


@pytest.mark.parametrize("vectorized", [False, True])
def test_numbers_are_held_fixed_and_arrays_are_fitted(method, vectorized):
    result = fit(method=method, vectorized=vectorized)
    assert list(result.estimate) == list(PRIORS) and result.estimate["order"] == 2
    assert_allclose(result.estimate["profile"], TRUTH, rtol=1e-3)
    assert result.estimate["shift"] == pytest.approx(0.3, rel=1e-3)
    names = ["profile[0, 0]", "profile[0, 1]", "profile[1, 0]", "profile[1, 1]", "shift"]
    assert result.history["parameter"].values.tolist() == names


def test_the_model_gets_each_value_in_its_own_type_and_may_overwrite_it():
    def untidy(order, profile, shift, weights):
        assert (type(order), type(shift), profile.shape) == (int, float, (2, 2))
        output = model(order, profile, shift, weights)
        profile[:] = weights[:] = np.nan
        return output

    assert fit(untidy, iterations=3).history.identical(fit(iterations=3).history)


def test_an_array_prior_is_the_priors_of_its_entries():
    prior = eki.Prior([1, 2], 0.1, [0, -np.inf], 3)
    assert prior.scalars == (eki.Prior(1, 0.1, 0, 3), eki.Prior(2, 0.1, None, 3))
    assert eki.Prior(1, [0.1, 0.2]).shape == (2,) and eki.Prior([1], 1).shape == (1,)
    assert len({prior, pickle.loads(pickle.dumps(prior)), eki.Prior(1, 1), eki.Prior([1], 1)}) == 3


def test_its_arguments_are_matched_by_label_and_copied():
    mean = pd.Series({"sand": 1.0, "clay": 2.0})
    prior = eki.Prior(mean, pd.Series({"clay": 0.2, "sand": 0.1}))
    mean.iloc[0] = 7
    assert prior == eki.Prior([1, 2], [0.1, 0.2])


@pytest.mark.parametrize("mean", [[5, 5], pd.Series([5, 5]), np.full((3, 2), 5)])
def test_labelled_arguments_are_matched_to_each_other_if_the_mean_has_no_labels(mean):
    prior = eki.Prior(mean, {"sand": 1, "clay": 2}, {"clay": 0, "sand": -1})
    assert prior == eki.Prior(mean, [1, 2], [-1, 0])


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([1, 2], [1, 0]), r"^std .* at index \[1\]"),
        (([1, 2, 3], [1, 1]), r"^std has shape \(2,\)"),
        (([1, -2], 1, 0), r"^mean .* at index \[1\]"),
        ((np.ma.masked_equal([1, 2], 2), 1), r"^mean .* at index \[1\]"),
        (([], 1), "^mean"),
        (([[1], [1, 2]], 1), "^mean"),
        (([1, 2], None), "^std"),
        ((np.zeros(3), 0.5 + 0.5 * np.eye(3)), "covariance"),
        (([[1], [2]], pd.DataFrame([[2, -1], [-1, 2]])), "covariance"),
        ((0, np.eye(2)), "covariance"),
    ],
)
def test_a_bad_array_prior_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        eki.Prior(*arguments)


def test_a_square_table_of_deviations_is_still_possible():
    symmetric = 0.5 + 0.5 * np.eye(2)
    assert eki.Prior(np.zeros((2, 2)), symmetric).shape == (2, 2)
    assert eki.Prior([1, 2], [[1, 2], [3, 4]]).shape == (2, 2)
    with pytest.warns(UserWarning, match="covariance"):
        assert eki.Prior(0, symmetric).shape == (2, 2)


@pytest.mark.parametrize("far", [1e7, 1e12, 1e16, 1e20, 1e300, np.finfo(float).max])
@pytest.mark.parametrize("sides", [(None, 1), (-1, None), (-1, 1), (-1, 0.5), (0, 1)])
def test_a_bound_that_is_far_away_is_as_good_as_none(far, sides):
    lower, upper = (None if side is None else side * float(far) for side in sides)
    prior, z = eki.Prior(25, 10, lower, upper), np.linspace(-3, 3, 7)
    assert_allclose(
        prior.physical(z), eki.Prior(25, 10, 0 if lower == 0 else None).physical(z), atol=1e-2
    )
    step = prior.physical(np.array(1e-7)) - prior.physical(np.array(0.0))
    assert step / 1e-7 == pytest.approx(prior.slope(0), rel=1e-5)
    options = {"stop_when_converged": True, "progress": False}
    result = eki.calibrate(lambda a: [a, a], {"a": prior}, [39.9, 40.1], 0.02, **options)
    assert (result.estimate["a"], result.std["a"]) == pytest.approx((40, 0.1), abs=1e-3)


@pytest.mark.parametrize("bounds", [(0, None), (None, 3), (0, 3), (-9, 3)])
def test_a_narrow_prior_has_no_jump_on_the_way_to_its_bound(bounds):
    prior = eki.Prior(1, 1e-6, *bounds)
    z = np.linspace(-2e6, 2e6, 4001)
    slopes = [prior.slope(each) for each in (z[1:] + z[:-1]) / 2]
    assert_allclose(np.diff(prior.physical(z)) / np.diff(z), slopes, rtol=1e-5)


@pytest.mark.parametrize(
    "priors, message",
    [
        *[(PRIORS | {"order": bad}, "'order'") for bad in (np.nan, (0, 1), "2", None, True)],
        ({"order": 2}, "every parameter fixed"),
        ({"a": eki.Prior([1], 1), "a[0]": eki.Prior(1, 1)}, "two parameters"),
    ],
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(ValueError, match=message):
        fit(priors=priors)


BOUNDED = eki.Prior([[1, 2, 1], [0.5, 2, 1]], 0.3, [0, -np.inf, 0], [[3], [np.inf]])


@pytest.mark.parametrize("front", [(), (1,), (2,), (4, 3), (0,)])
def test_physical_maps_each_entry_by_its_own_prior(front):
    z = np.random.default_rng(0).normal(size=(*front, 2, 3))
    given, values = z.copy(), BOUNDED.physical(z)
    for index, entry in zip(np.ndindex(2, 3), BOUNDED.scalars, strict=True):
        assert_allclose(values[(..., *index)], entry.physical(given[(..., *index)]), strict=True)
    assert (z == given).all()


def test_physical_has_the_priors_moments_and_keeps_its_bounds():
    values = BOUNDED.physical(np.random.default_rng(0).normal(size=(40_000, 2, 3)))
    assert_allclose(values.mean(axis=0), BOUNDED.mean, atol=0.01)
    assert_allclose(values.std(axis=0), BOUNDED.std, atol=0.01)
    far = BOUNDED.physical([np.full((2, 3), -1e4).tolist(), np.full((2, 3), 1e4).tolist()])
    assert (far > BOUNDED.lower).all() and (far < BOUNDED.upper).all()
    assert eki.Prior(1, 2).physical(1) == 3 and eki.Prior(1, 2).physical([1]).tolist() == [3]


@pytest.mark.parametrize("shape", [(), (3,), (6,), (3, 2), (2, 3, 1), (1, 3)])
def test_physical_refuses_another_shape(shape):
    with pytest.raises(ValueError, match=r"z must have the prior's shape \(2, 3\)"):
        BOUNDED.physical(np.zeros(shape))


def test_physical_matches_z_by_label():
    prior = eki.Prior(pd.Series({"sand": 10.0, "clay": 20.0}), 1)
    z = pd.DataFrame({"clay": [1.0, 2], "sand": [3.0, 4]})
    assert prior.physical(z).tolist() == [[13, 21], [14, 22]]
    assert prior.physical([z.iloc[0], z.iloc[1, ::-1]]).tolist() == [[13, 21], [14, 22]]
    with pytest.raises(ValueError, match="transpose"):
        prior.physical(z.T)
    with pytest.raises(ValueError, match="no label"):
        prior.physical(z.rename(columns={"sand": "silt"}))
