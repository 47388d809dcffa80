"""Properties that hold for any problem, on seeded random ones."""

import numpy as np
import pytest
from cases import advance, start
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:Do not trust")  # the data are arbitrary

ENSEMBLE_METHODS = st.sampled_from(["eki", "etki"])
METHODS = st.sampled_from(["eki", "etki", "uki"])
MOMENTA = st.sampled_from(["none", "original", "recursive", "auto", 0.5])
STEPS = st.floats(0.01, 3)


@st.composite
def problems(draw, parameters=(1, 4), members=(6, 10)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, outputs = draw(st.integers(*parameters)), draw(st.integers(1, 12))
    matrix = rng.normal(size=(size, outputs))
    settings = {
        "ensemble": rng.normal(size=(draw(st.integers(*members)), size)),
        "y": rng.normal(size=outputs),
        "noise_cov": rng.uniform(0.1, 1, outputs),
    }
    return settings, lambda u: u @ matrix + 0.3 * np.sin(u @ matrix), rng


@given(problems((8, 12), (2, 5)), ENSEMBLE_METHODS, MOMENTA, STEPS | st.just("auto"))
def test_members_stay_in_the_initial_affine_span(problem, method, momentum, dt):
    settings, model, _ = problem
    first = settings["ensemble"]
    moved = advance(start(method, dt=dt, momentum=momentum, **settings), 4, model).ask() - first[0]
    span = first[1:] - first[0]
    assert_allclose(moved @ np.linalg.pinv(span) @ span, moved, atol=1e-8)


@given(problems(), METHODS, MOMENTA, STEPS)
def test_affine_invariance(problem, method, momentum, dt):
    settings, model, rng = problem
    size = settings["ensemble"].shape[1]
    matrix, shift = np.eye(size) * 3 + rng.uniform(-0.6, 0.6, (size, size)), rng.normal(size=size)
    if method == "uki":  # only triangular maps carry a Cholesky factor to a Cholesky factor
        matrix = np.triu(matrix)
    options = {"dt": dt, "momentum": momentum}
    plain = advance(start(method, **settings, **options), 4, model)
    mapped = start(
        method, **settings | {"ensemble": settings["ensemble"] @ matrix + shift}, **options
    )
    advance(mapped, 4, lambda w: model((w - shift) @ np.linalg.inv(matrix)))
    assert_allclose(mapped.ask(), plain.ask() @ matrix + shift, atol=1e-7)


@given(problems(), ENSEMBLE_METHODS, MOMENTA, STEPS)
def test_a_time_step_is_a_scaling_of_the_noise(problem, method, momentum, dt):
    settings, model, _ = problem
    stepped = start(method, dt=dt, momentum=momentum, **settings)
    scaled = start(
        method, momentum=momentum, **settings | {"noise_cov": settings["noise_cov"] / dt}
    )
    assert_allclose(advance(stepped, 4, model).ask(), advance(scaled, 4, model).ask(), atol=1e-9)


@given(problems(), METHODS, MOMENTA, STEPS | st.just("auto"))
def test_units_of_parameters_and_outputs_do_not_matter(problem, method, momentum, dt):
    settings, model, rng = problem
    inner = 10 ** rng.uniform(-12, 12, settings["ensemble"].shape[1])
    outer = 10 ** rng.uniform(-40, 40, len(settings["y"]))
    options = {"dt": dt, "momentum": momentum}
    plain = advance(start(method, **settings, **options), 3, model)
    y, noise = settings["y"] * outer, settings["noise_cov"] * outer**2
    scaled = start(method, y, noise, settings["ensemble"] * inner, **options)
    advance(scaled, 3, lambda w: model(w / inner) * outer)
    assert_allclose(scaled.mean / inner, plain.mean, atol=1e-6)


@given(problems(), ENSEMBLE_METHODS, MOMENTA, STEPS)
def test_the_order_of_members_does_not_matter(problem, method, momentum, dt):
    settings, model, rng = problem
    order, options = rng.permutation(len(settings["ensemble"])), {"dt": dt, "momentum": momentum}
    plain = advance(start(method, **settings, **options), 4, model)
    shuffled = start(method, **settings | {"ensemble": settings["ensemble"][order]}, **options)
    assert_allclose(advance(shuffled, 4, model).ask(), plain.ask()[order], atol=1e-9)
