"""`eki.invert`: the same numbers as the classes, three parts to replace, and clear refusals."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import ENSEMBLE, NOISE, Y, advance, assert_identical, lossy, model, start
from numpy.testing import assert_allclose, assert_array_equal

import eki
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep


def invert(method="eki", forward=model, **options):
    first = (ENSEMBLE.mean(axis=0), np.cov(ENSEMBLE.T)) if method == "uki" else ENSEMBLE
    return eki.invert(forward, first, Y, NOISE, method=method, seed=0, **options)


def doubling(j):
    return 0.01 * 2**j


def textbook(members, misfits, dt):
    du, dg, h = members - members.mean(0), misfits - misfits.mean(0), dt / len(members)
    members -= h * misfits @ np.linalg.solve(np.eye(dg.shape[1]) + h * dg.T @ dg, dg.T @ du)
    return members  # it works in place, as a reader's function may


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("forward", [model, lossy])
@pytest.mark.parametrize("dt", [0.3, doubling])
@pytest.mark.parametrize("momentum", [None, "original", "recursive", 0.5, lambda j: 1 / j])
@pytest.mark.filterwarnings("ignore:Do not trust")  # momentum may overshoot on the way
def test_it_gives_the_numbers_of_the_classes_to_the_bit(method, forward, dt, momentum):
    run = invert(method, forward, iterations=8, dt=dt, momentum=momentum)
    inversion = advance(start(method, dt=dt, momentum=momentum), 8, forward)
    assert_array_equal(run.ensemble, inversion.ensemble)
    assert_array_equal(run.mean, inversion.mean)
    assert_array_equal(run.cost, inversion.history["cost"])


def test_it_stops_at_the_noise_as_the_classes_do(method):
    run, inversion = invert(method, dt=0.05, stop_at_noise=True), start(method, dt=0.05)
    inversion.run(model, 100, vectorized=True, stop_at_noise=True)
    assert 2 * run.cost[-1] <= len(Y) < 2 * run.cost[-2]
    assert_array_equal(run.ensemble, inversion.ensemble)
    assert_array_equal(run.mean, inversion.mean)


def test_no_iterations_return_the_start():
    run = invert(forward=pytest.fail, iterations=0)
    assert_array_equal(run.ensemble, ENSEMBLE)
    assert_allclose(run.mean, ENSEMBLE.mean(axis=0))
    assert run.cost.shape == (0,)


def test_the_first_update_has_the_time_step_of_j_equal_1():
    seen = []
    invert(lambda members, misfits, dt: seen.append(dt) or members, iterations=3, dt=doubling)
    assert seen == [0.02, 0.04, 0.08]
    assert advance(start("etki", dt=doubling), 3).history["dt"].values.tolist() == seen


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("forward", [model, lossy])
def test_the_textbook_update_as_a_function_is_eki(forward):
    own, built_in = (invert(each, forward, iterations=6, dt=0.3) for each in (textbook, "eki"))
    assert_allclose(own.ensemble, built_in.ensemble, atol=1e-10)
    assert_allclose(own.cost, built_in.cost)


def test_failed_members_give_one_warning_at_the_callers_line():
    with pytest.warns(RuntimeWarning, match="of 72 model runs failed") as caught:
        invert(forward=lossy, iterations=8)
    assert [each.filename for each in caught] == [__file__]
    with pytest.raises(eki.UpdateError, match="all 9 members failed"):
        invert(forward=lambda u: np.nan * model(u))
    with pytest.raises(eki.UpdateError, match="diverged"):
        invert(lambda members, misfits, dt: np.nan * members, iterations=1)


def test_a_mask_inside_a_list_marks_a_failed_member():
    def masked(members):
        return [np.ma.array(row, mask=n == 2) for n, row in enumerate(model(members))]

    with pytest.warns(RuntimeWarning, match="3 of 27 model runs failed"):
        invert(forward=masked, iterations=3)


def test_correlated_noise_is_whitened_across_blocks():
    rng, lags = np.random.default_rng(0), np.arange(150)
    matrix, y = rng.normal(size=(3, 150)), rng.normal(size=150)
    cov = np.exp(-abs(lags[:, None] - lags) / 5)
    residual = y - ENSEMBLE.mean(axis=0) @ matrix
    run = eki.invert(lambda u: u @ matrix, ENSEMBLE, y, cov, iterations=1)
    assert_allclose(run.cost, residual @ np.linalg.solve(cov, residual) / 2)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"model": 3}, "model must be a function"),
        ({"model": lambda u: None}, "returned None"),
        ({"model": lambda u: model(u).T}, r"shape \(4, 9\), but must have shape \(9, 4\)"),
        ({"model": lambda u: model(u)[:, :1]}, r"must have shape \(9, 4\)"),
        ({"model": lambda u: pd.DataFrame(model(u))}, "output has labels"),
        ({"y": pd.Series(Y)}, "y has labels"),
        ({"y": Y * np.nan}, "y must be finite"),
        ({"noise_cov": -1}, "negative variance"),
        ({"ensemble": ENSEMBLE[0]}, "at least 2 members"),
        ({"ensemble": ENSEMBLE[:2], "method": "uki"}, r"pair \(mean, cov\)"),
        ({"method": "enkf"}, "unknown method"),
        ({"method": lambda *_: None}, "must return the members"),
        ({"method": lambda u, *_: u.mean(axis=0)}, r"not shape \(3,\)"),
        ({"dt": "auto"}, "dt must be a positive number or a function"),
        ({"dt": lambda j: 2 - j}, r"dt\(2\) must be positive"),
        ({"dt": lambda j: np.nan}, r"dt\(1\) must be a finite number"),
        ({"dt": lambda j: 10**400}, r"dt\(1\) is too large"),
        ({"momentum": "auto"}, "unknown momentum 'auto'"),
        ({"momentum": 1.0}, r"number in \[0, 1\)"),
        ({"iterations": 2.5}, "iterations must be a whole number"),
        ({"stop_at_noise": "no"}, "must be True or False"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        eki.invert(**{"model": model, "ensemble": ENSEMBLE, "y": Y, "noise_cov": NOISE} | changes)


def test_a_checkpoint_asks_for_the_time_steps_that_it_cannot_hold(method, tmp_path):
    inversion = advance(start(method, dt=doubling), 3)
    inversion.save(file := tmp_path / "state.nc")
    with pytest.raises(ValueError, match=r"eki.load\(path, dt=schedule\)"):
        eki.load(file)
    assert_identical(advance(eki.load(file, dt=doubling), 3), advance(inversion, 3))
    start(method).save(file)
    with pytest.raises(ValueError, match="has dt=1.0"):
        eki.load(file, dt=doubling)


def test_an_experiment_races_a_readers_update_and_time_steps():
    settings = dict(members=8, dt=doubling, momentum="recursive", iterations=6, trials=3)
    table = {each: Experiment("lorenz96", each, **settings) for each in ("eki", textbook)}
    cost = sweep(table, ["update"], 0).cost
    assert_allclose(cost.sel(update="textbook"), cost.sel(update="eki"), rtol=1e-6)


@pytest.mark.parametrize("problem", ["exp_sin", "lorenz96"])
def test_a_trial_is_what_invert_and_the_classes_give(problem, method):
    settings = dict(members=8, dt=0.05, momentum="recursive", iterations=9, trials=1)
    experiment = Experiment(problem, method, **settings)
    trial = experiment.draw(0, 3)
    history = experiment.start(trial).run(trial.model, 9, vectorized=True)
    assert_array_equal(experiment.run(0, 3).cost, history["cost"])


@pytest.mark.parametrize(
    "method, dt, cause", [("etki", "misfit", "misfit"), (textbook, "auto", "cannot be combined")]
)
def test_an_experiment_refuses_what_it_cannot_run(method, dt, cause):
    with pytest.raises(ValueError, match=cause):
        Experiment("exp_sin", method, members=5, dt=dt, momentum="none", iterations=2, trials=1)


ON_NUMPY_ALONE = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "numba", "xarray", "pandas", "eki_toolbox"]))
import numpy as np
import eki
from eki_replication.experiments.experiment import Experiment

for name in "exp_sin", "lorenz96":
    for method in "eki", "etki", "uki":
        settings = dict(members=10, momentum="recursive", iterations=30, trials=1)
        Experiment(name, method, dt=lambda j: 10.0**j, **settings).run(0, 0)
members = np.array([[0, 1], [1, 0], [2, 3], [1e12, 1]])  # one of them is an outlier
print(eki.invert(lambda u: u, members, [1, 2], [[1, 0.5], [0.5, 1]]).mean.round())
"""


def test_the_core_and_its_trials_need_only_numpy():
    done = subprocess.run([sys.executable, "-c", ON_NUMPY_ALONE], capture_output=True, text=True)
    assert done.stdout == "[1. 2.]\n", done.stderr
