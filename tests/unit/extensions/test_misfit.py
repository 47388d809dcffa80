"""dt="misfit" takes Iglesias and Yang's steps, and they lead to the posterior."""

import numpy as np
import pytest

import eki
from eki_toolbox.extensions.misfit import MisfitController

pytestmark = pytest.mark.filterwarnings("ignore:Do not trust")  # no member can fit this Y
RNG = np.random.default_rng(0)
MATRIX, ENSEMBLE, Y = RNG.normal(size=(3, 5)), RNG.normal(size=(12, 3)), RNG.normal(size=5)
VARIANCE = 0.01


def controlled(**options):
    inversion = eki.ETKI(ENSEMBLE, Y, VARIANCE, momentum="none")
    inversion.loop.rule = MisfitController(inversion.loop.rule, **options)
    return inversion


def test_steps_that_sum_to_one_give_the_posterior_of_a_linear_model():
    inversion = controlled()
    while not inversion.rule.finished:
        inversion.tell(inversion.ask() @ MATRIX)
    precision = np.linalg.inv(np.cov(ENSEMBLE.T))
    cov = np.linalg.inv(precision + MATRIX @ MATRIX.T / VARIANCE)
    mean = cov @ (precision @ ENSEMBLE.mean(axis=0) + MATRIX @ Y / VARIANCE)
    assert len(inversion.records) > 2
    assert sum(record.dt for record in inversion.records) == pytest.approx(1)
    np.testing.assert_allclose(inversion.mean, mean)
    np.testing.assert_allclose(np.cov(inversion.ensemble.T), cov)


def test_without_an_end_every_step_follows_the_formula():
    inversion = controlled(end=np.inf)
    for _ in range(12):
        outputs = inversion.ask() @ MATRIX
        costs = ((outputs - Y) ** 2).sum(axis=1) / VARIANCE / 2
        inversion.tell(outputs)
        expected = max(2.5 / costs.mean(), (2.5 / costs.var(ddof=1)) ** 0.5)
        assert inversion.records[-1].dt == pytest.approx(expected)
    assert inversion.rule.time > 1
