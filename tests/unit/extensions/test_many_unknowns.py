"""With 40 members, localized runs come near the posterior in silence, and failed runs warn."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import eki
from benchmarks import fields
from benchmarks.localization import score
from eki_replication.studies.darcy_nodes import DarcyNodes

pytestmark = pytest.mark.filterwarnings("ignore:momentum=.*misfit")

PROBLEMS = {
    "darcy": lambda: fields.darcy(16, "Matérn", 0.15, 0.02, wells=6),
    "lorenz": lambda: fields.lorenz("Matérn", 3, 0.5, every=2, steps=4, std=1),
    "deblurring": lambda: fields.deblurring(20, "Matérn", 0.1, 0.05, pixels=10, blur=0.05),
    "tomography": lambda: fields.tomography(16, "Matérn", 0.1, 0.03, rays=6),
}


@cache
def problem(name):
    field = PROBLEMS[name]()
    places = field.parameter_coords, field.observation_coords
    return field, eki.Localization(*places, 4 * field.length, field.period)


def start(name, **options):
    field, taper = problem(name)
    _, y, ensemble = field.draw(0)
    options = {"dt": "misfit", "momentum": "auto", "localization": taper} | options
    return eki.ETKI(ensemble, y, field.noise**2, **options), field.forward


@pytest.mark.parametrize("name", ["darcy", "lorenz", "deblurring"])
@pytest.mark.parametrize("kind, error, runs", [("distance", 1.2, 350), ("correlation", 1.4, 500)])
def test_localized_runs_come_near_the_reference_without_a_warning(name, kind, error, runs):
    field, taper = problem(name)
    for_kind, scores = taper if kind == "distance" else kind, []
    for seed in range(3):
        truth, y, _ = field.draw(seed)
        scores.append(score(field, seed, field.mode(y, truth), for_kind, "auto"))
    assert np.mean([each.error for each in scores]) < error
    assert all(each.coverage > 0.85 and each.runs <= runs and not each.warned for each in scores)


def test_the_darcy_reference_has_the_slopes_of_its_model():
    field, _ = problem("darcy")
    point, direction = field.sample(2, np.random.default_rng(0))
    ahead, behind = field.forward(np.array([point + 1e-5 * direction, point - 1e-5 * direction]))
    np.testing.assert_allclose(field.slopes(point) @ direction, (ahead - behind) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("momentum", ["none", "original", "recursive", 0.3, "auto"])
@pytest.mark.parametrize("kind", [eki.EKI, eki.ETKI])
def test_every_momentum_works_with_both_methods(kind, momentum):
    field, taper = problem("deblurring")
    truth, y, ensemble = field.draw(0)
    options = {"dt": "misfit", "momentum": momentum, "localization": taper}
    inversion = kind(ensemble, y, field.noise**2, **options)
    history = inversion.run(field.forward, 50, vectorized=True)
    assert inversion.finished and float(history["dt"].sum()) == pytest.approx(1)
    assert np.linalg.norm(inversion.mean - truth) < 0.5 * np.linalg.norm(truth)


def test_our_momentum_nudges_at_a_reduced_strength():
    (weak, model), (whole, _) = start("deblurring"), start("deblurring")
    whole.loop.rule = replace(whole.loop.rule, strength=1.0)
    for inversion in weak, whole:
        inversion.run(model, 2, vectorized=True)
    nudge = whole.ask() - whole.ensemble
    assert abs(nudge).max() > 0.01
    np.testing.assert_allclose(weak.ask() - weak.ensemble, 0.3 * nudge, atol=1e-12)


@pytest.mark.parametrize("dt", ["misfit", 0.2])
def test_data_that_are_not_local_end_with_a_warning(dt):
    inversion, model = start("tomography", dt=dt)
    with pytest.warns(RuntimeWarning, match="data are not local"):
        inversion.run(model, 10, vectorized=True)


def test_a_good_run_with_a_constant_step_does_not_warn():
    inversion, model = start("deblurring", dt=0.1)
    for _ in range(20):
        inversion.tell(model(inversion.ask()))  # a RuntimeWarning is an error in these tests


def test_a_collapse_far_above_the_noise_warns_once_in_ask_and_tell():
    inversion, model = start("deblurring", localization=None)
    with pytest.warns(RuntimeWarning, match="40 members are too few for 400 unknowns") as caught:
        while not inversion.finished:
            inversion.tell(model(inversion.ask()))
    assert len(caught) == 1 and caught[0].filename == __file__


def test_few_members_do_not_warn_if_they_fit():
    field, _ = problem("deblurring")
    _, y, ensemble = field.draw(0)
    inversion = eki.ETKI(ensemble, y[:5], field.noise**2, dt="misfit")
    inversion.run(lambda u: field.forward(u)[:, :5], 50, vectorized=True)
    assert inversion.finished


def linear(rank, unknowns, observations, noise):
    """A truth and members from a prior with `rank` dimensions, seen through a random matrix."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(unknowns, rank)))[0].T
    truth, *ensemble = rng.normal(size=(41, rank)) @ basis
    matrix = rng.normal(size=(unknowns, observations)) / rank**0.5
    return ensemble, rng.normal(truth @ matrix, noise), lambda u: u @ matrix


@pytest.mark.parametrize("momentum", ["none", "recursive", "auto"])
@pytest.mark.parametrize("kind", [eki.EKI, eki.ETKI])
def test_a_collapse_just_above_the_noise_warns(kind, momentum):
    ensemble, y, model = linear(300, 300, 400, noise=1)
    inversion = kind(ensemble, y, 1, dt="misfit", momentum=momentum)
    with pytest.warns(RuntimeWarning, match="40 members are too few"):
        inversion.run(model, 50, vectorized=True)


@pytest.mark.parametrize(
    "rank, unknowns, observations, noise, stated",
    [
        (35, 300, 200, 0.01, 0.01),
        (38, 300, 41, 0.1, 0.1),
        (42, 42, 100, 1, 1),
        (5, 300, 400, 0.1, 0.08),  # the members are not to blame for noise that is understated
    ],
)
def test_members_that_span_the_prior_do_not_warn(rank, unknowns, observations, noise, stated):
    ensemble, y, model = linear(rank, unknowns, observations, noise)
    inversion = eki.ETKI(ensemble, y, stated**2, dt="misfit", momentum="none")
    inversion.run(model, 50, vectorized=True)
    assert inversion.finished


@pytest.mark.filterwarnings("ignore:.*failed")
def test_members_that_failed_do_not_count_against_the_unknowns():
    ensemble, y, model = linear(35, 35, 100, noise=0.01)
    inversion = eki.ETKI(ensemble, y, 0.01**2, dt="misfit", momentum="none", seed=0)
    outputs = model(inversion.ask())
    outputs[:10] = np.nan
    inversion.tell(outputs)
    with pytest.warns(RuntimeWarning, match="30 members are too few for 35 unknowns"):
        inversion.run(model, 50, vectorized=True)


@pytest.mark.parametrize("kind", [eki.EKI, eki.ETKI])
@pytest.mark.parametrize("noise, localization", [(0.1, "distance"), (0.03, "correlation")])
def test_rays_warn_although_their_misfit_is_not_huge(kind, noise, localization):
    field, taper = problem("tomography")
    _, y, ensemble = replace(field, noise=noise).draw(0)
    localization = taper if localization == "distance" else localization
    inversion = kind(ensemble, y, noise**2, dt="misfit", momentum="none", localization=localization)
    with pytest.warns(RuntimeWarning, match="data are not local"):
        inversion.run(field.forward, 50, vectorized=True)


def test_run_stops_at_the_end_and_tell_goes_on_with_one_warning():
    inversion, model = start("deblurring")
    steps = inversion.run(model, 50, vectorized=True).sizes["iteration"]
    assert inversion.run(model, 50, vectorized=True).sizes["iteration"] == steps
    with pytest.warns(UserWarning, match="fits the noise") as caught:
        for _ in range(3):
            inversion.tell(model(inversion.ask()))
    assert len(caught) == 1 and inversion.history.sizes["iteration"] == steps + 3


def test_a_wild_output_in_every_iteration_ends_with_a_warning():
    inversion, model = start("deblurring")
    wild = np.ones((40, 1))
    wild[0] = 1000
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="wild outputs"):
        inversion.run(lambda u: model(u) * rng.permutation(wild), 40, vectorized=True)


def test_a_misfit_that_is_still_falling_fast_at_the_end_is_not_excused_twice():
    """Its pace and its wide outputs each explain a part of it, but not one after the other."""
    darcy, rng = DarcyNodes(0.15), np.random.default_rng(0)
    y, ensemble = darcy.observe(darcy.truth, rng), darcy.sample(40, rng)
    narrow = eki.Localization(darcy.nodes, darcy.wells, radius=0.1)
    inversion = eki.ETKI(ensemble, y, darcy.noise_cov, dt="misfit", localization=narrow)
    with pytest.warns(RuntimeWarning, match="data are not local"):
        inversion.run(darcy.forward, 50, vectorized=True)
