"""Fits whose answer could be absurd: bounds, idle parameters, few members and noisy models."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import eki
from eki_replication.legacy import profiles, suite

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(3).normal(0, 0.1, 25)
PRIORS = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, lower=0)}


@pytest.fixture(params=["etki", "uki"])
def method(request):
    """With dt="auto" the method sets only the number of members, which is ETKI's for EKI too."""
    return request.param


def decay(amount, rate, floor=0.0):
    return amount * np.exp(-rate * T) + floor


Y = decay(40, 1.3) + NOISE


def fit(model, priors=PRIORS, y=Y, **options):
    return eki.calibrate(model, priors, y, 0.01, progress=False, **options)


def cost(outputs, y=Y):
    return np.sum((outputs - y) ** 2) / 0.02


LOWEST = least_squares(lambda p: (decay(*p) - Y) / 0.1, [25, 2]).cost


@pytest.mark.parametrize(
    "prior, bound",
    [
        (eki.Prior(3, 1, lower=1), 1),
        (eki.Prior(-3, 2, upper=-1), -1),
        (eki.Prior(-5, 1, -6, -2), -2),
    ],
)
def test_an_optimum_on_a_bound_is_reached_and_flagged(method, prior, bound):
    result = fit(decay, PRIORS | {"floor": prior}, method=method)
    best = least_squares(lambda p: (decay(*p, bound) - Y) / 0.1, [25, 2], ftol=1e-14).cost
    assert result.cost == pytest.approx(best, abs=1e-3) and result.converged
    assert result.estimate["floor"] == pytest.approx(bound) and result.estimate["floor"] != bound
    assert "at a bound" in str(result).splitlines()[3]


@pytest.mark.parametrize("effect, noise", [(0, 0), (1e-5, 0), (0, 0.1)])
def test_a_parameter_with_next_to_no_effect_stays_and_is_named(method, effect, noise):
    rng = np.random.default_rng(0)

    def model(amount, rate, idle):
        return decay(amount, rate, effect * idle * np.sin(9 * T)) + rng.normal(0, noise, 25)

    result = fit(model, PRIORS | {"idle": eki.Prior(5, 1)}, method=method)
    assert result.estimate["idle"] == pytest.approx(5, abs=0.3)
    assert "leave idle undetermined" in result.message and "regularize=True" in result.message
    assert np.isinf(result.std["idle"]) == (effect == 0)


@pytest.mark.parametrize("lower", [0, None])
def test_factors_of_a_product_stay_near_their_priors(method, lower):
    priors = {"a": eki.Prior(5, 2, lower), "b": eki.Prior(5, 1, lower), "rate": PRIORS["rate"]}
    result = fit(lambda a, b, rate: decay(a * b, rate), priors, method=method)
    assert result.cost == pytest.approx(LOWEST) and 5 < result.estimate["b"] < 6.5
    assert result.std == pytest.approx(
        {"a": np.inf, "b": np.inf, "rate": fit(decay).std["rate"]}, rel=1e-3
    )


@pytest.mark.parametrize("members", [2, 3, 8])
def test_fewer_members_than_parameters(members):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(40, 12))
    y = matrix @ rng.normal(size=12) + rng.normal(0, 0.1, 40)
    priors = {"k": eki.Prior(np.zeros(12), 1)}
    result = fit(lambda k: matrix @ k, priors, y, members=members, iterations=60)
    assert result.estimate["k"] == pytest.approx(np.linalg.lstsq(matrix, y)[0], abs=1e-4)
    assert result.converged and result.history.runs[0] == members


def test_a_random_model_is_averaged(method):
    rng = np.random.default_rng(0)
    fits = [fit(lambda **p: decay(**p) + rng.normal(0, 0.1, 25), method=method) for _ in range(4)]
    assert np.mean([cost(decay(**each.estimate)) for each in fits]) < LOWEST + 0.3
    assert all("noise of its own" in each.message for each in fits)


@pytest.mark.parametrize("coarse", [np.float32, lambda x: x.round(2)])
def test_rounded_outputs(coarse):
    result = fit(lambda **p: coarse(decay(**p)))
    assert cost(decay(**result.estimate)) < LOWEST + 0.05
    assert result.std == pytest.approx(fit(decay).std, rel=0.05)


@pytest.mark.parametrize("iterations", [1, 2, 3, 6, 30])
@pytest.mark.parametrize("name", ["parabola", "two_rates", "narrow_peak"])
def test_the_estimate_is_the_best_point_visited(name, iterations):
    misfit = profiles.Counted(suite.TUNING[name], "smooth", 0)
    with np.errstate(all="ignore"):
        answer = profiles.ours(misfit, len(suite.TUNING[name].guess), iterations, "smooth")
    assert 2 * misfit.exact(answer) <= min(misfit.seen) * (1 + 1e-6) + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_bad_first_step_is_not_followed_into_another_basin(seed):
    case = suite.TUNING["cubic_ratio"]
    guess = case.guess + 0.2 * case.width * np.random.default_rng(seed).normal(size=len(case.guess))
    misfit, size = profiles.Counted(case._replace(guess=guess), "smooth", 0), len(guess)
    lowest = least_squares(misfit, np.zeros(size)).cost
    assert misfit.exact(profiles.ours(misfit, size, 30, "smooth")) < lowest + 0.01


@pytest.mark.parametrize("members, iterations", [(None, 8), (10, 30)])
def test_regularize_recovers_darcys_field(members, iterations):
    problem = eki.problems.darcy()
    result = eki.calibrate(
        lambda u: problem.forward(u),
        {"u": eki.Prior(np.zeros(50), 1)},
        problem.observe(np.random.default_rng(0)),
        problem.noise_cov,
        **dict(members=members, iterations=iterations, vectorized=True, regularize=True),
    )
    found, true = np.log(problem.permeability([result.estimate["u"], problem.truth]))
    assert np.linalg.norm(found - true) < 0.17 * np.linalg.norm(true)
