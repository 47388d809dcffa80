"""The updates against dense formulas that share no code with them."""

import numpy as np
import pytest
from cases import ENSEMBLE, MATRIX, NOISE, Y, advance, model, start
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

import eki
from eki.algorithm import coefficient


def dense_eki(v, g, y, gamma, dt):
    du, dg = v - v.mean(0), g - g.mean(0)
    gain = dt * du.T @ dg / len(v) @ inv(gamma + dt * dg.T @ dg / len(v))
    return v + (y - g) @ gain.T


def dense_etki(v, g, y, gamma, dt):
    root = np.sqrt(len(v) - 1)
    du, dg, precision = (v - v.mean(0)).T / root, (g - g.mean(0)).T / root, inv(gamma / dt)
    omega = inv(np.eye(len(v)) + dg.T @ precision @ dg)
    w = omega @ dg.T @ precision @ (y - g.mean(0))
    return v.mean(0) + (du @ (w[:, None] + root * sqrtm(omega).real)).T


def sigma(mean, cov):
    columns = min(2, np.sqrt(len(mean))) * np.linalg.cholesky(cov).T
    return np.vstack([mean, mean + columns, mean - columns])


def dense_uki(v, g, y, gamma, dt, m0, c0, alpha):
    weight = 1 / (2 * min(4, len(m0)))
    du, dg = v[1:] - v[0], g[1:] - g[0]
    cross = weight * du.T @ dg
    gain = cross @ inv(weight * dg.T @ dg + 2 * gamma / dt)
    mean, cov = v[0] + gain @ (y - g[0]), weight * du.T @ du - gain @ cross.T
    return sigma(m0 + alpha * (mean - m0), alpha**2 * cov + dt * (2 - alpha**2) * c0)


@pytest.mark.parametrize("parameters, outputs, members", [(2, 2, 8), (6, 30, 5), (5, 7, 7)])
@pytest.mark.parametrize("full_noise", [False, True])
@pytest.mark.parametrize(
    "momentum, weights",
    [
        ("none", [0, 0, 0, 0]),
        ("original", [0, 1 / 4, 2 / 5, 1 / 2]),
        ("recursive", [0, 0.281754, 0.434043, 0.531064]),
        (0.9, [0.9] * 4),
    ],
)
def test_four_steps_match_the_dense_formulas(
    method, parameters, outputs, members, full_noise, momentum, weights
):
    rng = np.random.default_rng(0)
    matrix, y = rng.normal(size=(parameters, outputs)), rng.normal(size=outputs)
    variances = rng.uniform(0.5, 2, outputs)
    gamma = np.diag(variances) + 0.3 * full_noise
    options = {"noise_cov": gamma if full_noise else variances, "dt": 0.3, "momentum": momentum}
    if method == "uki":
        m0, c0 = rng.normal(size=parameters), np.eye(parameters) + 0.2
        inversion, u = eki.UKI(m0, c0, y, alpha=0.8, **options), sigma(m0, c0)
        update, extra = dense_uki, (m0, c0, 0.8)
    else:
        u = rng.normal(size=(members, parameters))
        inversion = start(method, y, ensemble=u, **options)
        update, extra = {"eki": dense_eki, "etki": dense_etki}[method], ()

    v = u
    for weight in weights:
        g = np.tanh(v @ matrix / 3)
        r = y - (g[0] if method == "uki" else g.mean(0))
        previous, u = u, update(v, g, y, gamma, 0.3, *extra)
        v = u + weight * (u - previous)
        inversion.tell(np.tanh(inversion.ask() @ matrix / 3))
        tolerance = 1e-5 if momentum == "recursive" else 1e-10  # its weights have six digits
        assert_allclose(inversion.ensemble, u, atol=tolerance)
        assert_allclose(inversion.ask(), v, atol=tolerance)
        assert_allclose(inversion.history.cost[-1], r @ inv(gamma) @ r / 2, rtol=tolerance)


def test_coefficients_have_the_stated_values_and_tend_to_one_minus_three_over_j():
    recursive = [coefficient("recursive", j) for j in range(1, 5)]
    assert_allclose(recursive, [0, 0.281754, 0.434043, 0.531064], atol=5e-7)
    for name in "original", "recursive":
        assert 5000 * (1 - coefficient(name, 5000)) == pytest.approx(3, abs=0.01)


def kalman(cov, gamma):
    gain = cov @ MATRIX.T @ inv(MATRIX @ cov @ MATRIX.T + np.diag(gamma))
    mean = ENSEMBLE.mean(0)
    return mean + gain @ (Y - MATRIX @ mean), cov - gain @ MATRIX @ cov


@pytest.mark.parametrize("method, ddof, factor", [("eki", 0, 1), ("etki", 1, 1), ("uki", 1, 2)])
def test_one_step_on_a_linear_model_gives_the_kalman_mean(method, ddof, factor):
    inversion = advance(start(method), 1, lambda u: u @ MATRIX.T)
    assert_allclose(inversion.mean, kalman(np.cov(ENSEMBLE.T, ddof=ddof), factor * NOISE)[0])


def test_etki_reaches_the_kalman_posterior_at_time_one():
    inversion = advance(start("etki", dt=0.125, momentum=None), 8, lambda u: u @ MATRIX.T)
    mean, cov = kalman(np.cov(ENSEMBLE.T), NOISE)
    assert_allclose(inversion.mean, mean)
    assert_allclose(np.cov(inversion.ensemble.T), cov)


def test_zero_momentum_is_plain(method):
    plain, zero = (advance(start(method, momentum=m), 6) for m in (None, 0))
    np.testing.assert_array_equal(plain.ensemble, zero.ensemble)


def test_the_defaults_are_the_papers_scheme(method):
    default, explicit = start(method), start(method, dt=1.0, momentum="recursive")
    np.testing.assert_array_equal(advance(default, 4).ask(), advance(explicit, 4).ask())


def test_the_mean_is_that_of_the_ensemble_that_is_not_nudged(method):
    inversion = advance(start(method), 3, model)
    assert_allclose(inversion.mean, inversion.ensemble.mean(axis=0))
    assert not np.allclose(inversion.mean, inversion.ask().mean(axis=0))
