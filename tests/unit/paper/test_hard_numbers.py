"""Degenerate, badly scaled and very large problems."""

import tracemalloc

import numpy as np
import pytest
from cases import ENSEMBLE, NOISE, Y, advance, model
from cases import start as start_with
from numpy.testing import assert_allclose

import eki

pytestmark = pytest.mark.filterwarnings("ignore:Do not trust")  # these runs need not fit


@pytest.mark.parametrize("size", [1e8, 1e30, 1e140])
@pytest.mark.parametrize("where", [(3, 1), (3, slice(None))])
def test_an_enormous_outlier_gives_finite_results(start, size, where):
    inversion = advance(start(), 1)
    outputs = model(inversion.ask())
    outputs[where] = size
    inversion.tell(outputs)
    assert np.abs(advance(inversion, 2).ask()).max() < 100


@pytest.mark.parametrize("method", ["eki", "etki"])
@pytest.mark.parametrize("size", [1e12, 1e30, 1e140])
def test_an_enormous_member_leaves_what_the_others_say(method, size):
    """The update tends to a limit as the outlier grows, and at 1e7 rounding is no matter yet."""
    moderate, enormous = start_with(method), start_with(method)
    for inversion, value in (moderate, 1e7), (enormous, size):
        outputs = model(ENSEMBLE)
        outputs[3] = value * np.array([1, -2, 0.5, 3])
        inversion.tell(outputs)
    assert_allclose(enormous.ensemble, moderate.ensemble, atol=1e-5)


@pytest.mark.parametrize("method", ["eki", "etki"])
def test_a_very_precise_output_does_not_drown_the_others(method):
    exact, precise = (start_with(method, noise_cov=NOISE * [1, v, 1, 1]) for v in (1e-40, 1e-10))
    assert_allclose(advance(exact, 1).mean, advance(precise, 1).mean, atol=1e-8)


def test_identical_outputs_move_nothing(start):
    inversion = start()
    before = inversion.mean
    advance(inversion, 4, lambda u: np.tile([0.1, 7.0, -3.3, 1e9], (len(u), 1)))
    assert_allclose(inversion.mean, before, atol=1e-14)
    assert np.isfinite(inversion.ask()).all()


def test_a_collapsed_ensemble_stays_where_it_is(start):
    point = [0.5, 0.25, 3.0]
    inversion = advance(start(ensemble=np.tile(point, (4, 1))), 4)
    assert (inversion.ask() == point).all()


def test_an_exact_fit_stays_exact(start):
    inversion = advance(start(ENSEMBLE.mean(axis=0), 0.1), 5, lambda u: u)
    assert_allclose(inversion.mean, ENSEMBLE.mean(axis=0), atol=1e-12)
    assert inversion.history.cost.max() < 1e-20


def test_a_long_run_neither_drifts_nor_breaks_with_an_unidentifiable_parameter(start):
    inversion = advance(start([1.0, 1.2], 0.01), 300, lambda u: u[:, :1] + u[:, [1, 1]])
    assert inversion.mean[:2].sum() == pytest.approx(1.1, abs=0.01)
    assert np.abs(inversion.mean).max() < 3


@pytest.mark.parametrize("options", [{"momentum": None}, {}, {"dt": "auto"}])
@pytest.mark.parametrize("rows", [[[1, 2, 3]], [[0, 1, 1], [0, 2, -1]], [[1, 1, 0], [0, 0, 2]]])
def test_a_semidefinite_uki_covariance_has_a_correct_root(options, rows):
    rows = np.array(rows, dtype=float)
    inversion = eki.UKI(np.zeros(3), rows.T @ rows, Y, NOISE, **options)
    points = inversion.ask()
    assert_allclose(points.T @ points / 6, rows.T @ rows, atol=1e-12)
    points = advance(inversion, 8).ask()
    assert_allclose(points @ np.linalg.pinv(rows) @ rows, points, atol=1e-8)
    assert inversion.history.cost[-1] < inversion.history.cost[0]


def test_uki_goes_on_when_momentum_collapses_its_points():
    inversion = eki.UKI([0], [[1]], [1], 1e-30, dt=1 / 9, momentum=0.5)
    advance(inversion, 1, lambda u: u)  # the spread goes from 1 to 1/3, and is nudged to 0
    assert np.ptp(inversion.ask()) < 1e-12
    assert advance(inversion, 5, lambda u: u).mean == pytest.approx(1)


def test_memory_is_linear_in_the_outputs(start):
    size = 100_000
    weights = np.random.default_rng(0).normal(size=(3, size))
    outputs = start().ask() @ weights
    tracemalloc.start()
    inversion = start(np.zeros(size), np.ones(size))
    inversion.tell(outputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * outputs.nbytes
    assert np.isfinite(inversion.history.cost).all()


@pytest.mark.parametrize("kind", [eki.EKI, eki.ETKI])
@pytest.mark.parametrize("tight", [False, True])
def test_a_parameter_moves_the_same_among_few_and_among_very_many(kind, tight):
    """Many parameters take shortcuts, which must spare those on which the members nearly agree."""
    rng = np.random.default_rng(0)
    ensemble, outputs = rng.normal(size=(8, 20_000)), rng.normal(size=(3, 8, 6))
    if tight:
        ensemble[:, -2], ensemble[:, -1] = 0.1, 1e12 + ensemble[:, -1]
    some = [0, 1, 11_071, 11_072, -2, -1]
    many, few = (kind(u, np.ones(6), 1.0, momentum=0.5) for u in (ensemble, ensemble[:, some]))
    for each in outputs:
        many.tell(each)
        few.tell(each)
    assert_allclose(many.ask()[:, some], few.ask(), rtol=2e-16, atol=1e-13)
    assert (many.ask()[:, -2] == 0.1).all() == tight
