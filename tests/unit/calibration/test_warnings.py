"""The classes say when a run ends far from the data, or when its spread is no error bar."""

import copy
import subprocess
import sys
import warnings

import numpy as np
import pytest
from cases import ENSEMBLE, MATRIX, TRUTH, Y, advance, assert_identical, lossy, model, start

import eki

FAR = pytest.mark.parametrize("route", ["run", "tell", "batch"])
X = np.linspace(0, 1, 400)


def go(inversion, forward, iterations, route, folder):
    """By `run`, by `ask` and `tell`, or with the last steps as jobs that load and save."""
    if route == "run":
        inversion.run(forward, iterations, vectorized=True)
        return
    for left in reversed(range(iterations)):
        if route == "batch" and left < 2:
            inversion.save(folder / "state.nc")
            inversion = eki.load(folder / "state.nc")
        if not inversion.finished:
            inversion.tell(forward(inversion.ask()))


def field():
    """The members and the data of the example in docs/localization.md."""
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(np.exp(-abs(X[:, None] - X) / 0.05))
    truth, *members = rng.normal(size=(41, 400)) @ root.T
    return members, rng.normal(truth[::4], 0.1), 0.1**2


@FAR
@pytest.mark.parametrize("dt, iterations", [(1.0, 1), (1.0, 2), (1.0, 30), (0.01, 30), ("auto", 9)])
def test_too_few_members_warn_with_any_step(dt, iterations, route, tmp_path):
    with pytest.warns(RuntimeWarning, match="40 members are too few"):
        go(eki.ETKI(*field(), dt=dt), lambda u: u[:, ::4], iterations, route, tmp_path)


@FAR
@pytest.mark.parametrize("steps", [2, 3, 4, 10])
def test_equal_steps_with_reversed_coordinates_warn(steps, route, tmp_path):
    taper = eki.Localization(X, X[::4][::-1], radius=0.2)
    inversion = eki.ETKI(*field(), dt=1 / steps, momentum="none", localization=taper)
    with pytest.warns(RuntimeWarning, match="Check the coordinates"):
        go(inversion, lambda u: u[:, ::4], steps, route, tmp_path)


@pytest.mark.parametrize("dt", [1.0, 0.001, "auto", "misfit", lambda j: 0.01 * 1.2**j])
def test_a_false_minimum_warns(method, dt):
    if (method, dt) == ("uki", "misfit"):
        pytest.skip("UKI has no such step")
    rng, t = np.random.default_rng(0), np.linspace(0, 2, 50)
    members, y = rng.normal([1, 2], [0.2, 0.2], (40, 2)), rng.normal(2 * np.sin(20 * t), 0.05)
    inversion = start(method, y, 0.05**2, members, dt=dt, momentum="none")
    with pytest.warns(RuntimeWarning, match="local minimum"):
        inversion.run(lambda u: u[:, :1] * np.sin(u[:, 1:] * t), 40, vectorized=True)


@FAR
def test_steps_that_a_wild_member_freezes_warn(route, tmp_path):
    rng = np.random.default_rng(0)

    def wild(rows):
        rows[rng.integers(len(rows))] = -9999.0
        return rows

    inversion = eki.ETKI(rng.normal(size=(40, 3)), [2, -2, 1], 0.1**2, dt="misfit")
    with pytest.warns(RuntimeWarning, match="wild outputs"):
        go(inversion, wild, 10, route, tmp_path)


@pytest.mark.parametrize("momentum", ["none", "recursive", "auto"])
@pytest.mark.parametrize("dt", [1e-6, 0.001, 0.1, 1.0])
@pytest.mark.parametrize("outputs, jitter", [(4, 0), (1, 0), (4, 0.02)])
def test_a_healthy_run_never_warns(method, dt, momentum, outputs, jitter):
    if jitter and (method, dt, momentum) == ("uki", 1.0, "recursive"):
        pytest.skip("this run is not healthy: momentum amplifies the model's noise for good")
    rng = np.random.default_rng(0)
    y = rng.normal(model(TRUTH), 0.02)[:outputs]
    inversion = start(method, y, 0.02**2, dt=dt, momentum=momentum)
    with warnings.catch_warnings(action="error"):
        advance(inversion, 60, lambda u: rng.normal(model(u), jitter)[:, :outputs])


@pytest.mark.parametrize("steps", [1, 2, 3, 4])
def test_a_few_equal_steps_on_a_curved_model_do_not_warn(method, steps):
    rng, t = np.random.default_rng(1), np.linspace(0, 2, 30)
    y, members = rng.normal(3 * np.exp(-t / 2), 0.02), rng.normal([2, 1], 0.5, (20, 2))
    with warnings.catch_warnings(action="error"):
        inversion = start(method, y, 0.02**2, members, dt=1 / steps)
        advance(inversion, 10, lambda u: u[:, :1] * np.exp(-u[:, 1:] * t))


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_a_linear_model_that_cannot_fit_the_data_warns_at_once(iterations):
    inversion = start("etki", [-9999, *Y[1:]], momentum="none")
    with pytest.warns(RuntimeWarning, match="Do not trust"):
        inversion.run(lambda u: u @ MATRIX.T, iterations, vectorized=True)


def test_members_that_are_too_few_to_show_a_curve_do_not_take_the_model_for_linear():
    t, members = np.linspace(0, 2, 30), [[2, 1], [2.5, 1.2], [2.2, 0.8]]
    with warnings.catch_warnings(action="error"):
        inversion = eki.ETKI(members, 3 * np.exp(-t / 2), 0.02**2)
        advance(inversion, 1, lambda u: u[:, :1] * np.exp(-u[:, 1:] * t))


def test_misfit_steps_reach_the_posterior_by_default():
    members = np.random.default_rng(0).normal(size=(20, 1))
    with warnings.catch_warnings(action="error"):
        inversion = eki.ETKI(members, [1.0], 0.1**2, dt="misfit")
        inversion.run(lambda member: member, 50)
    assert inversion.momentum == "none"
    assert inversion.ensemble.var(ddof=1) == pytest.approx(1 / (1 / members.var(ddof=1) + 100))


@pytest.mark.parametrize("momentum", ["recursive", "original", "auto", 0.5])
def test_any_momentum_with_misfit_steps_warns_once_and_is_kept(momentum, tmp_path):
    with pytest.warns(UserWarning, match='with dt="misfit"') as caught:
        inversion = eki.ETKI(ENSEMBLE, Y, 0.1, dt="misfit", momentum=momentum)
        advance(inversion, 2).save(tmp_path / "state.nc")
        assert advance(eki.load(tmp_path / "state.nc"), 1).momentum == momentum
    assert len(caught) == 1 and caught[0].filename == __file__


def test_inflation_warns_with_momentum_and_grows_as_documented_without():
    members = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
    with pytest.warns(UserWarning, match="inflation compounds"):
        eki.ETKI(members, [0.0], 1.0, inflation=1.05)
    with warnings.catch_warnings(action="error"):
        inversion = eki.ETKI(members, [0.0], 1.0, inflation=1.05, momentum="none")
        inversion.run(lambda member: member[:1], 100)
    assert inversion.ensemble[:, 1].std() == pytest.approx(1.05**100)


@pytest.mark.parametrize("members, seen", [(20, 25), (40, 100)])
def test_localization_by_correlation_keeps_an_unseen_spread_up_to_its_limit(members, seen):
    truth, *ensemble = np.random.default_rng(0).normal(size=(members + 1, seen + 100))
    options = {"dt": "misfit", "localization": "correlation"}
    with warnings.catch_warnings(action="error"):
        inversion = eki.ETKI(ensemble, truth[:seen], 0.1**2, **options)
        inversion.run(lambda u: u[:, :seen], 30, vectorized=True)
    assert inversion.ensemble[:, seen:].std(axis=0, ddof=1).mean() > 0.7
    with pytest.warns(UserWarning, match=f"shrinks the spread.*at least {members + 1} members"):
        eki.ETKI(ensemble, truth[: seen + 1], 0.1**2, **options)


@pytest.mark.filterwarnings("ignore:.*model runs failed")
@pytest.mark.parametrize("forward", [model, lossy, lambda u: model(u).round(3)])
@pytest.mark.parametrize("later", [0, 2])
def test_the_same_outputs_twice_are_refused_and_change_nothing(start, forward, later):
    inversion = start()
    inversion.tell(outputs := forward(inversion.ask()))
    advance(inversion, later, forward).ask()
    with pytest.raises(ValueError, match="same outputs"):
        inversion.tell(outputs.tolist())
    assert_identical(inversion, advance(start(), 1 + later, forward))


@pytest.mark.filterwarnings("ignore:.*model runs failed")
@pytest.mark.parametrize("lost", [[3], [0, 8]])
def test_a_batch_that_comes_again_with_its_failed_members_mended_is_refused(lost):
    inversion = start("etki", dt=0.25)
    whole = model(inversion.ask())
    inversion.tell(np.where(np.isin(range(9), lost)[:, None], np.nan, whole))
    with pytest.raises(ValueError, match="same outputs"):
        inversion.tell(whole)


def test_a_batch_job_that_is_run_again_is_refused(tmp_path):
    inversion = advance(start("etki", dt="misfit"), 1)
    inversion.tell(outputs := model(inversion.ask()))
    inversion.save(tmp_path / "state.nc")
    with pytest.raises(ValueError, match="same outputs"):
        eki.load(tmp_path / "state.nc").tell(outputs)


@pytest.mark.filterwarnings("ignore:Do not trust|all members are equal")
@pytest.mark.parametrize(
    "forward, spread",
    [
        (lambda u: np.tile(Y, (len(u), 1)), 1),
        (model, 0),
        (model, 1e-15),
        (lambda u: model(u).round(1), 1),
        (lambda u: model(u).astype("float32"), 1e-6),
        (lambda u: np.sign(model(u)), 1),
    ],
)
def test_a_healthy_run_may_repeat_its_outputs(start, forward, spread):
    inversion = advance(start(ensemble=TRUTH + spread * ENSEMBLE), 40, forward)
    assert len(inversion.records) == 40


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_too_much_for_the_memory_is_refused_by_name():
    code = """if True:
        import os, resource
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
        import numpy as np, eki
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
        rng, y, priors = np.random.default_rng(0), np.zeros(30_000), {"a": eki.Prior(0, 1)}
        few, many = rng.normal(size=(40, 3)), rng.normal(size=(20_000, 3))
        wide = eki.Localization(np.arange(3), np.linspace(0, 2, len(y)), radius=5)
        for call in (
            lambda: eki.ETKI(few, y, 1, localization="correlation"),
            lambda: eki.ETKI(few, y, 1, localization=wide),
            lambda: eki.EKI(many, y, 1),
            lambda: eki.UKI(y, 1, [0], 1),
            lambda: eki.calibrate(print, priors, y, 1, members=20_000),
            lambda: eki.calibrate(print, priors, [0], 1, members=10**10, dt=1),
        ):
            try:
                call()
            except ValueError as error:
                print(error)
    """
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert said.count("observations are too many for this computer") == 6


def test_the_message_on_a_local_minimum_says_what_to_try():
    fit = eki.calibrate(lambda a: [a, a], {"a": eki.Prior(0, 1)}, [0, 9], 0.01, progress=False)
    assert 'dt="misfit"' in fit.message and "More members" in fit.message


def test_a_copy_may_be_told_what_its_original_was():
    original = advance(start("etki"), 1)
    twin = copy.copy(original)
    advance(original, 2)
    assert_identical(advance(twin, 2), original)
