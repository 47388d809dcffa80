"""momentum="auto": its formulas, its invariances, and that it beats the paper's."""

import numpy as np
import pytest
from cases import ENSEMBLE, MATRIX, NOISE, Y, advance, assert_identical, lossy, model, start
from numpy.testing import assert_allclose, assert_array_equal

import eki
from eki.algorithm import coefficient
from eki_toolbox.extensions.momentum import boost, in_units_of_spread

ENSEMBLE_METHODS = ["eki", "etki"]


def plain_update(method, members):
    return advance(start(method, ensemble=members, dt=0.02, momentum="none"), 1).ensemble


def test_the_second_nudge_by_hand():
    momentum = eki.Momentum([-4.0, 4.0], "auto")
    assert_array_equal(momentum.nudge([-2.0, 4.0]), [-2, 4])  # the mean moves by 1, and λ₁ = 0
    # The mean moves by 0.8, which is a quarter of itself less. The deviations go from 3 to 2.
    weight = coefficient("recursive", 2)
    mean, deviation = 1.8 + weight * (0.8 + 0.8 / 0.35), 2 + weight / 2
    assert_allclose(momentum.nudge([-0.2, 3.8]), [mean - deviation, mean + deviation])


def test_an_update_against_the_last_nudge_restarts_it():
    momentum, members = eki.Momentum([-1.0, 1.0], "auto"), np.array([-1.0, 1.0])
    for _ in range(5):
        members = momentum.nudge(members + 1)
    assert momentum.weight == coefficient("recursive", 5)
    assert_array_equal(momentum.nudge(members - 0.01), members - 0.01)
    assert momentum.weight == 0


@pytest.mark.parametrize("last, expected", [(1, 10), (0, 1 / 1.1), (-1, 1 / 2.1)])
def test_the_boost_is_large_only_while_updates_agree(last, expected):
    update = np.array([3.0, -4.0])
    assert boost(update, last * update) == pytest.approx(expected)


@pytest.mark.parametrize("method", ENSEMBLE_METHODS)
def test_round_a_plain_update_it_is_the_built_in_rule(method):
    momentum, members = eki.Momentum(ENSEMBLE, "auto"), ENSEMBLE
    for _ in range(25):
        members = momentum.nudge(plain_update(method, members))
    built_in = advance(start(method, dt=0.02, momentum="auto"), 25)
    assert_allclose(members, built_in.ask(), atol=1e-10)
    assert (built_in.history.momentum[1:] == 0).any(), "the run should include a restart"


def test_members_may_have_any_shape_and_an_update_may_work_in_place():
    flat, shaped = eki.Momentum(ENSEMBLE, "auto"), eki.Momentum(ENSEMBLE[:, :, None], "auto")
    rows, members = ENSEMBLE, ENSEMBLE[:, :, None].copy()
    for _ in range(4):
        rows = flat.nudge(0.9 * rows + 1)
        members *= 0.9
        members += 1
        members = shaped.nudge(members)
    assert_allclose(members[:, :, 0], rows)


@pytest.mark.parametrize("ensemble", [1.0, [[1.0, 2.0]]])
def test_it_needs_two_members(ensemble):
    with pytest.raises(ValueError, match="at least 2 members"):
        eki.Momentum(ensemble, "auto")


@pytest.mark.parametrize("size", [3, 9])
@pytest.mark.parametrize("method", ENSEMBLE_METHODS)
def test_units_and_axes_of_the_parameters_play_no_part(method, size):
    mix = np.array([[1, 0.9, 0], [0, 0.1, 2], [1, 1, 1]]) * [1e-9, 1, 1e9]
    shift = np.array([5e-9, -3, 0])
    options = {"dt": 0.02, "momentum": "auto"}
    plain = advance(start(method, ensemble=ENSEMBLE[:size], **options), 20)
    mixed = start(method, ensemble=ENSEMBLE[:size] @ mix + shift, **options)
    advance(mixed, 20, lambda u: model((u - shift) @ np.linalg.inv(mix)))
    assert_allclose((mixed.ask() - shift) @ np.linalg.inv(mix), plain.ask(), atol=1e-7)


@pytest.mark.parametrize("shape", [(12, 4), (4, 12)])
def test_a_move_is_measured_by_the_ensembles_covariance(shape):
    rng = np.random.default_rng(0)
    members = rng.normal(size=shape)
    deviations = members - members.mean(axis=0)
    moves = rng.normal(size=(2, len(members))) @ deviations
    measured = in_units_of_spread(moves, members)
    expected = moves @ np.linalg.pinv(deviations.T @ deviations, 1e-10) @ moves.T
    assert_allclose(measured @ measured.T, expected)


def test_a_parameter_without_spread_stays_where_it_is():
    ensemble = ENSEMBLE.copy()
    ensemble[:, 1] = 0.1
    inversion = advance(start("etki", ensemble=ensemble, momentum="auto"), 10)
    assert_array_equal(inversion.ask()[:, 1], 0.1)


def test_an_ensemble_that_has_collapsed_or_stands_still_is_left_alone():
    for members in np.ones((4, 2)), ENSEMBLE:
        momentum = eki.Momentum(members, "auto")
        for _ in range(3):
            assert_array_equal(momentum.nudge(members), members)


def test_sigma_points_stay_symmetric():
    points = advance(start("uki", dt=0.02, momentum="auto"), 15).ask()
    assert_allclose(points[1:4] + points[4:], np.tile(2 * points[0], (3, 1)), atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*model runs failed")
def test_a_failed_member_is_not_nudged(method):
    inversion = advance(start(method, dt=0.002, momentum="auto"), 3)
    outputs = model(inversion.ask())
    outputs[2] = np.nan
    inversion.tell(outputs)
    moved = (inversion.ask() != inversion.ensemble).any(axis=1)
    assert moved.tolist() == [method != "uki" and i != 2 for i in range(len(moved))]


@pytest.mark.filterwarnings("ignore:.*model runs failed")
@pytest.mark.parametrize("steps", [0, 1, 6])
def test_a_checkpoint_continues_to_the_bit(method, steps, tmp_path):
    inversion = advance(start(method, dt=0.02, momentum="auto"), steps, lossy)
    inversion.save(tmp_path / "state.nc")
    loaded = eki.load(tmp_path / "state.nc")
    assert_identical(advance(loaded, 8, lossy), advance(inversion, 8, lossy))


@pytest.mark.parametrize("dt", [1e-4, 1e-2, 1, 1e4])
def test_on_a_linear_problem_it_ends_nearer_the_optimum_than_the_plain_method(method, dt):
    optimum = np.linalg.lstsq(MATRIX / NOISE[:, None] ** 0.5, Y / NOISE**0.5)[0]
    errors = {}
    for momentum in "none", "auto":
        inversion = advance(start(method, dt=dt, momentum=momentum), 60, lambda u: u @ MATRIX.T)
        errors[momentum] = np.linalg.norm(inversion.mean - optimum)
    assert errors["auto"] < max(errors["none"], 1e-8)
