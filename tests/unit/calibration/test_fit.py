"""What a fit tells: its error bars, its cost, and why it stopped."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eki

T = np.linspace(0, 4, 25)
PRIORS = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, 0, 10)}
PAPER = {"dt": 1.0, "momentum": "recursive", "seed": 0}


def decay(amount, rate, floor=0.0):
    return amount * np.exp(-rate * T) + floor


Y = decay(40, 1.3) + np.random.default_rng(0).normal(0, 0.1, 25)


def fit(model=decay, priors=PRIORS, y=Y, noise_cov=0.01, **options):
    return eki.calibrate(model, priors, y, noise_cov, progress=False, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stop_when_converged": True},
        {"members": 3},
        {"iterations": 1},
        PAPER,
        {"method": "uki"},
    ],
)
@pytest.mark.parametrize("floor", [eki.Prior(0, 1), eki.Prior(2, 1, lower=1)])
def test_the_result_describes_the_estimate(options, floor):
    calls, noise_cov = [], 0.005 * (np.eye(25) + 0.5 ** np.abs(np.subtract.outer(T, T) * 6))
    priors = PRIORS | {"floor": floor}
    result = fit(lambda **p: calls.append(p) or decay(**p), priors, Y, noise_cov, **options)
    amount, rate, _ = result.estimate.values()
    jacobian = np.column_stack([np.exp(-rate * T), -amount * T * np.exp(-rate * T), 1 + 0 * T])
    expected = np.linalg.inv(jacobian.T @ np.linalg.solve(noise_cov, jacobian))
    assert_allclose(result.covariance.loc[list(priors), list(priors)], expected, rtol=0.02)
    assert_allclose(list(result.std.values()), np.sqrt(expected.diagonal()), rtol=0.01)
    assert_allclose(result.outputs, decay(**result.estimate))
    residual = result.outputs - Y
    assert result.cost == pytest.approx(residual @ np.linalg.solve(noise_cov, residual) / 2)
    runs = result.history.runs.values
    assert (
        len(calls)
        == runs[-1]
        <= len(runs) * options.get("members", 13 if "dt" in options else 7) + 4
    )


@pytest.mark.parametrize("options", [{}, PAPER, {"members": 4, "iterations": 60}])
def test_error_bars_with_a_condition_number_of_a_million(options):
    matrix = np.vander(np.linspace(1, 2, 30), 6)
    y = matrix @ np.ones(6) + np.random.default_rng(0).normal(0, 1e-6, 30)
    result = fit(lambda k: matrix @ k, {"k": eki.Prior(np.zeros(6), 2)}, y, 1e-12, **options)
    assert_allclose(result.std["k"], 1e-6 * np.linalg.norm(np.linalg.pinv(matrix), axis=1), 0.05)


@pytest.mark.parametrize("digits", [1, 2])
@pytest.mark.parametrize("rounded", [False, True])
def test_the_papers_scheme_on_a_noisy_model_gets_sane_error_bars(rounded, digits):
    """The data are right to one digit. A model that is right to two lets the fit converge."""

    def model(**parameters):
        exact = decay(**parameters)
        return exact.round(digits) if rounded else rng.normal(exact, 1 / 10**digits)

    rng = np.random.default_rng(0)
    result = fit(model, **PAPER)
    exact = fit(priors=PRIORS, y=decay(**result.estimate))
    assert result.std == pytest.approx(exact.std, rel=0.25)
    assert result.converged or digits == 1
    assert not result.converged or result.cost < 60


def test_the_interval_covers_the_truth():
    rng, hits = np.random.default_rng(0), []
    for _ in range(100):
        result = fit(
            y=decay(40, 1.3) + rng.normal(0, 0.5, 25), noise_cov=0.25, stop_when_converged=True
        )
        hits += [
            abs(result.estimate[k] - v) < 1.96 * result.std[k]
            for k, v in [("amount", 40), ("rate", 1.3)]
        ]
    assert 0.9 <= np.mean(hits) <= 0.99


@pytest.mark.parametrize("options", [{}, PAPER | {"method": "uki", "iterations": 60}])
def test_regularize_gives_the_gaussian_posterior(options):
    matrix, y = np.array([[1.0, 2, 0], [0, 1, 0.5]]), np.array([3.0, -1])
    priors = {"k": eki.Prior([1, 0, 0], [1, 2, 0.5])}
    result = fit(lambda k: matrix @ k, priors, y, 0.25, regularize=True, **options)
    covariance = np.linalg.inv(4 * matrix.T @ matrix + np.diag([1, 0.25, 4]))
    mean = covariance @ (4 * matrix.T @ y + [1, 0, 0])
    assert_allclose(result.estimate["k"], mean, atol=1e-4)
    assert_allclose(result.covariance, covariance, atol=1e-4)
    terms = np.r_[2 * (matrix @ mean - y), (mean - [1, 0, 0]) / [1, 2, 0.5]]
    assert result.cost == pytest.approx(terms @ terms / 2, rel=1e-4)
    assert "regularize" not in result.message
    assert "regularize=True" in fit(lambda k: matrix @ k, priors, y, 0.25).message


def test_the_table():
    priors = PRIORS | {"floor": 0, "idle": eki.Prior(5, 1)}
    text = str(fit(lambda idle, **p: decay(**p), priors, stop_when_converged=True))
    assert [line.split() for line in text.splitlines()[:5]] == [
        ["parameter", "value", "error"],
        ["amount", "40.046", "0.076"],
        ["rate", "1.3028", "0.0039"],
        ["floor", "0", "fixed"],
        ["idle", "5", "inf", "undetermined"],
    ]
    assert "Cost J = 8.926; the noise level predicts 11.5 ± 3.4." in text and "Converged" in text
    text.encode("cp1252")


@pytest.mark.parametrize(
    "options, words, converged",
    [
        ({}, "Converged", True),
        ({"iterations": 2}, "run out of iterations at 2", False),
        ({"iterations": 0}, "has not been run", False),
        (PAPER | {"dt": 1e-5}, "run out of iterations", False),
        (PAPER | {"members": 2}, "only the span", False),
        ({"model": lambda **p: Y + 1}, "Stalled", False),
        ({"noise_cov": 1e-4}, "far above the noise level", True),
        ({"noise_cov": 1.0}, "far below the noise level", True),
    ],
)
def test_it_says_why_it_stopped(options, words, converged):
    result = fit(**options)
    assert words in result.message and result.converged is converged


def test_a_jump_in_the_model_is_no_convergence():
    result = fit(lambda amount, rate: decay(amount, rate, 50 * (rate < 1.5)), iterations=60)
    assert result.cost > 100 and (not result.converged or "far above" in result.message)


def test_stopping_saves_runs_and_a_repeated_call_makes_none(tmp_path):
    whole, options = fit(), dict(stop_when_converged=True, checkpoint=tmp_path / "fit.nc")
    short = fit(**options)
    assert short.converged and short.history.runs[-1] <= whole.history.runs[-1] / 3
    assert short.estimate == pytest.approx(whole.estimate, rel=1e-4)
    assert str(fit(lambda **p: 1 / 0, **options)) == str(short)


def test_the_runs_for_the_error_bars_are_kept(tmp_path):
    options = PAPER | {"iterations": 3, "checkpoint": tmp_path / "fit.nc"}
    assert str(fit(**options)) == str(fit(lambda **p: 1 / 0, **options))


@pytest.mark.parametrize("name", ["regularize", "stop_when_converged"])
def test_a_flag_must_be_true_or_false(name):
    with pytest.raises(ValueError, match=f"{name} must be True or False"):
        fit(**{name: 0.1})


def test_the_outputs_have_the_form_of_y_and_fill_its_gaps():
    def model(**parameters):
        return pd.Series(decay(**parameters), T).iloc[::-1]

    with pytest.warns(UserWarning, match="1 of 25 observations are missing"):
        result = fit(model, y=pd.Series(Y, T).mask(T[3] == T), stop_when_converged=True)
    pd.testing.assert_series_equal(result.outputs, pd.Series(decay(**result.estimate), T))
    assert "gaps left out: 1" in " ".join(str(result).split())
