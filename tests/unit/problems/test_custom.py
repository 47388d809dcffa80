"""A problem of the reader's own."""

import numpy as np
import pytest

import eki
from eki_replication.experiments.experiment import Experiment

GOOD = dict(forward=np.sin, truth=[0.5, 1], noise_cov=0.01, prior_mean=0, prior_std=1)
MATRIX = np.array([[4, -1.5], [-1.5, 1]])


@pytest.mark.parametrize(
    ("given", "matrix"), [(2, 2 * np.eye(2)), ([4, 1], np.diag([4, 1])), (MATRIX, MATRIX)]
)
def test_the_noise_and_the_cost_have_the_given_covariance(given, matrix):
    problem = eki.problems.custom(**GOOD | {"noise_cov": given})
    rng = np.random.default_rng(0)
    draws = np.array([problem.observe(rng) for _ in range(4000)])
    assert np.allclose(np.cov(draws.T), matrix, atol=0.2)

    settings = dict(members=6, dt=0.5, momentum="none", iterations=3, trials=1)
    experiment = Experiment(problem, "eki", **settings)
    inversion = experiment.start(trial := experiment.draw(0, 0))
    inversion.run(trial.model, 3, vectorized=True)
    residual = trial.y - np.sin(inversion.mean)
    expected = residual @ np.linalg.solve(matrix, residual) / 2
    assert experiment.run(0, 0).final_cost == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forward": "sin"}, "must be a function"),
        ({"forward": lambda u: [u[0] + u[1]]}, "a row per member.*IndexError"),
        ({"forward": lambda u: u.T}, r"gave shape \(2, 1\)"),
        ({"forward": lambda u: u * np.nan}, r"forward\(truth\) must be finite"),
        ({"noise_cov": [1, 2, 3]}, "noise_cov must be a variance"),
        ({"noise_cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"prior_mean": [0, 0, 0]}, "prior_mean must be one number, or 2"),
        ({"prior_std": [1, 0]}, "prior_std must be positive"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        eki.problems.custom(**GOOD | change)


def test_a_function_may_work_in_place_and_give_one_output():
    def forward(rows):
        rows **= 2
        return rows.sum(axis=1)

    problem, members = eki.problems.custom(**GOOD | {"forward": forward}), np.full((3, 2), 2.0)
    assert problem.forward(members).tolist() == [[8]] * 3
    assert (members == 2).all() and problem.truth.tolist() == [0.5, 1]
