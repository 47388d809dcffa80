"""A fit that cannot be trusted says so, once, and gives the true reason."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import eki
from benchmarks import wide_priors
from eki_toolbox.calibration.error_bars import require_room

T = np.linspace(0, 4, 25)
PRIORS = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, lower=0)}
PAPER = {"dt": 1.0, "momentum": "recursive", "seed": 0}


def decay(amount, rate):
    return amount * np.exp(-rate * T)


Y = decay(40, 1.3) + np.random.default_rng(0).normal(0, 0.1, 25)


def fit(model=decay, priors=PRIORS, y=Y, noise_cov=0.01, **options):
    """The fit, which must have warned once if it did not converge, and otherwise not at all."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = eki.calibrate(model, priors, y, noise_cov, progress=False, **options)
    assert len(caught) == (not result.converged)
    for warning in caught:
        assert result.message in str(warning.message) and warning.filename == __file__
        assert "not converged" in result.message.lower()
    return result


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("curve", [0, 1, 7])
def test_converged_is_not_said_on_a_slope(curve):
    model, truth, noise = wide_priors.CURVES[curve]
    outcomes = [wide_priors.outcome(model, np.array(truth, float), noise, s) for s in range(4)]
    assert "converged on a slope" not in outcomes and "converged at the optimum" in outcomes


def wood(u):
    valleys = [10, 90**0.5] * (u[1::2] - u[::2] ** 2)
    return np.r_[valleys, 1 - u[::2], 10**0.5 * (u[1] + u[3] - 2), (u[1] - u[3]) / 10**0.5]


@pytest.mark.parametrize("iterations, stop", [(10, False), (30, True), (200, True)])
@pytest.mark.parametrize("width", [0.01, 0.3, 10])
def test_converged_is_not_said_on_the_saddle_of_woods_function(width, iterations, stop):
    """The saddle has a cost near 4. With enough iterations the fit leaves it, and converges."""
    start = np.array([-3.0, -1, -3, -1])
    options = {"iterations": iterations, "stop_when_converged": stop}
    result = fit(wood, {"u": eki.Prior(start, -width * start)}, np.zeros(6), 1, **options)
    assert result.converged or iterations < 200
    assert not result.converged or result.cost < 1e-6


@pytest.mark.parametrize("width", [0.01, 0.3, 10])
def test_two_decays_that_start_alike_leave_the_saddle_on_which_they_are_equal(width):
    def model(u):
        return np.exp(-np.outer(T, u[1::2])) @ u[::2]

    start, y = np.array([2.0, 1, 2, 1]), model(np.array([3, 0.4, 2, 3]))
    result = fit(model, {"u": eki.Prior(start, width * start)}, y, stop_when_converged=True)
    assert result.cost < 1e-6


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_two_members_do_not_take_curvature_for_noise(precision):
    def model(a, b):
        return precision(a * (1 - (1 + b * np.linspace(77, 760, 14) / 2) ** -2))

    priors = {"a": eki.Prior(500, 150), "b": eki.Prior(1e-4, 3e-5)}
    result = fit(model, priors, model(338, 3.9e-4), 0.075**2, members=2, iterations=60)
    assert result.converged and result.cost < 0.01


def test_few_members_measure_again_a_slope_that_was_zero_at_the_start():
    def model(a, s):
        return a * (1 - s ** np.arange(1, 4))

    priors = {"a": eki.Prior(1, 0.3), "s": eki.Prior(1, 0.3)}
    result = fit(model, priors, model(3, 0.5), members=3, iterations=60)
    assert result.estimate == pytest.approx({"a": 3, "s": 0.5}, rel=1e-3)


def test_slopes_that_drown_in_the_models_noise_are_a_stall():
    rng = np.random.default_rng(0)
    result = fit(lambda a: rng.normal(a, 1, 25), {"a": eki.Prior(0, 0.2)}, np.full(25, 10), 1)
    assert "no parameter changes" in result.message and "very narrow" in result.message


def test_a_model_that_is_far_noisier_than_its_data_shows_no_optimum():
    result = fit(lambda **p: decay(**p).astype(np.float16), y=decay(40, 1.3), noise_cov=1e-8)
    assert not result.converged and "noise of its own" in result.message


def test_a_wall_of_failures_is_not_blamed_on_the_iterations():
    result = fit(lambda amount, rate: decay(amount, rate if rate > 1.5 else np.nan))
    assert "keeps failing" in result.message


@pytest.mark.parametrize("method", ["etki", "uki"])
def test_a_constant_dt_that_has_reached_exact_data_raises_no_alarm(method):
    priors = {"a": eki.Prior(2.5, 0.3), "b": eki.Prior(1.5, 0.3)}
    result = fit(lambda a, b: [a * a + b, a + b * b], priors, [11, 7], dt=1, seed=0, method=method)
    assert result.converged and result.estimate == pytest.approx({"a": 3, "b": 2}, abs=1e-3)


def test_an_ensemble_that_misses_a_direction_shows_no_optimum_without_error_bars():
    def model(u):
        return u[0] * np.exp(-u[1] * np.linspace(0, 5, 25)) + u[2]

    priors, y = {"u": eki.Prior([2, 0.5, 900], [0.6, 0.15, 270])}, model([3, 1, 1000])
    assert not fit(model, priors, y, 1e-12, dt=1, seed=0, members=3, error_bars=False).converged


@pytest.mark.parametrize("regularize", [False, True])
@pytest.mark.parametrize("first", [False, True])
def test_a_parameter_whose_probes_all_crash(first, regularize):
    def model(offset, **others):
        return decay(**others) + {1.0: 0}[offset]

    offset = {"offset": eki.Prior(1, 1)}
    result = fit(model, offset | PRIORS if first else PRIORS | offset, regularize=regularize)
    assert result.message == "Not converged: the model failed in the runs that varied offset."
    assert np.isnan(result.std["offset"])
    assert result.std["rate"] == pytest.approx(fit().std["rate"], rel=0.05)


def rippled(amount, rate):
    return decay(amount, rate) + 0.02 * np.sin(1000 * (rate * (1 + T) + amount / 30))


NEAR = {"amount": eki.Prior(41, 8, lower=0), "rate": eki.Prior(1.35, 0.26, lower=0)}


@pytest.mark.parametrize(
    "priors, options",
    [(PRIORS, {}), (NEAR, {"stop_when_converged": True}), (NEAR, PAPER | {"iterations": 100})],
)
def test_ripples_are_named_and_get_fair_error_bars(priors, options):
    result = fit(rippled, priors, **options)
    assert "is rough" in result.message
    assert result.std == pytest.approx(fit().std, rel=0.3)


def test_ripples_with_no_runs_for_error_bars_leave_them_unknown():
    result = fit(rippled, NEAR, error_bars=False)
    assert "is rough" in result.message and np.isnan(result.std["rate"])


def test_a_loose_ode_solver_is_not_trusted_and_a_tight_one_is():
    def oscillator(**tolerances):
        def model(mu, k):
            def slope(_, u):
                return [u[1], mu * (1 - u[0] ** 2) * u[1] - k * u[0]]

            times = np.linspace(0, 15, 30)
            return solve_ivp(slope, (0, 15), [2, 0], t_eval=times, **tolerances).y[0]

        return model

    tight = oscillator(rtol=1e-7, atol=1e-7)
    y = tight(1.5, 1.0) + 0.05 * np.random.default_rng(3).normal(size=30)
    priors = {"mu": eki.Prior(1.65, 0.3, lower=0), "k": eki.Prior(1.1, 0.2, lower=0)}
    right = fit(tight, priors, y, 0.05**2, stop_when_converged=True)
    loose = fit(oscillator(), priors, y, 0.05**2)
    assert right.converged and "rough" not in right.message
    fair = fit(oscillator(rtol=1e-4), priors, y, 0.05**2, stop_when_converged=True)
    assert fair.converged
    for each in loose, fair:
        assert not each.converged or each.std["mu"] > right.std["mu"] / 3


def linear_fit(**options):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(40, 12))
    y = matrix @ rng.normal(size=12) + rng.normal(0, 0.1, 40)
    result = fit(lambda k: matrix @ k, {"k": eki.Prior(np.zeros(12), 1)}, y, **options)
    return result, 0.1 * np.linalg.norm(np.linalg.pinv(matrix), axis=1)


@pytest.mark.parametrize("options", [PAPER, {"iterations": 1}])
@pytest.mark.parametrize("members", [2, 8, 12])
def test_error_bars_with_fewer_members_than_parameters(members, options):
    result, exact = linear_fit(members=members, **options)
    assert result.std["k"] == pytest.approx(exact, rel=1e-3)


def test_an_ensemble_that_comes_to_rest_in_its_span_has_not_run_out_of_iterations():
    result, _ = linear_fit(members=4, iterations=200, stop_when_converged=True, **PAPER)
    assert result.history.sizes["iteration"] < 200
    assert "come to rest" in result.message and "only the span" in result.message


@pytest.mark.parametrize(
    "options, converged, known",
    [
        ({}, True, True),
        ({"iterations": 1}, False, False),
        (PAPER, True, False),
        (PAPER | {"iterations": 1}, False, False),
    ],
)
def test_error_bars_false_makes_no_further_run(options, converged, known):
    calls = []
    result = fit(lambda **p: calls.append(p) or decay(**p), members=10, error_bars=False, **options)
    assert len(calls) == result.history.runs[-1] == 10 * options.get("iterations", 30)
    assert result.converged is converged
    expected = fit().std["rate"] if known else np.nan
    assert result.std["rate"] == pytest.approx(expected, rel=1e-3, nan_ok=True)


def test_stopping_at_the_noise_level_is_the_reason_given():
    assert "at the noise level" in fit(noise_cov=4.0, stop_at_noise=True).message


def test_a_fit_too_large_for_memory_is_refused_before_any_run():
    with pytest.raises(ValueError, match="10,000 parameters are too many.*ETKI.*localization"):
        fit(lambda k: 1 / 0, {"k": eki.Prior(np.zeros(10_000), 1)}, members=5)
    with pytest.raises(ValueError, match="GB of memory"):
        require_room(9_000, 10**12)


def test_a_wide_ensemble_at_the_optimum_is_not_told_to_iterate_more():
    result = fit(y=decay(40, 1.3), method="uki", dt=1.0, error_bars=False)
    assert result.estimate == pytest.approx({"amount": 40, "rate": 1.3}, rel=1e-3)
    assert "error_bars=True" in result.message and "Raise iterations" not in result.message


def test_a_prior_so_wide_that_it_starts_on_its_bound_is_named_as_the_cause():
    result = fit(lambda a: [a, a], {"a": eki.Prior(1, 1e60, lower=0)}, [2, 2.1], iterations=8)
    assert "no parameter changes" in result.message and "next to that bound" in result.message
    for mean, std in (1, 1e200), (1e-200, 1):
        with pytest.raises(ValueError, match="std .* is too large"):
            eki.Prior(mean, std, lower=0)


@pytest.mark.parametrize("std", [1e12, 1e15, 1e20])
def test_a_prior_so_wide_that_it_hides_another_parameter_is_named_as_the_cause(std):
    result = fit(priors={"amount": eki.Prior(25, std), "rate": eki.Prior(1, 0.3)})
    if std == 1e12:
        assert result.converged and result.estimate["rate"] == pytest.approx(1.3, abs=0.01)
    else:
        assert not result.converged and "so wide that rounding hides" in result.message


def test_a_resumed_fit_tries_a_mended_model_at_the_estimate_again(tmp_path):
    options = PAPER | {"members": 6, "iterations": 3, "checkpoint": tmp_path / "fit.nc"}
    calls = iter(range(18))

    def breaks_after_the_iterations(amount, rate):
        next(calls)
        return decay(amount, rate)

    assert "fails at the estimate" in fit(breaks_after_the_iterations, **options).message
    mended = fit(**options)
    assert mended.cost == fit(**options | {"checkpoint": None}).cost
    assert mended.history["runs"][-1] > 19


def test_a_series_of_arrays_is_refused_with_the_cause():
    inversion = eki.ETKI([[40, 1], [30, 2], [20, 1]], Y, 0.01)
    outputs = pd.DataFrame(inversion.ask()).apply(lambda member: decay(*member), axis=1)
    with pytest.raises(ValueError, match="a whole array in each entry"):
        inversion.tell(outputs)
