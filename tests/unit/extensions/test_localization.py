"""The localized update equals its dense formula, and works with all that an inversion offers."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import eki
from eki_toolbox.extensions import distance
from eki_toolbox.extensions.distance import gaspari_cohn

MEMBERS = 12


def case(unknowns=450, observations=300, dimensions=2):
    rng = np.random.default_rng(0)
    places = rng.random((unknowns, dimensions)), rng.random((observations, dimensions))
    ensemble, y = rng.normal(size=(MEMBERS, unknowns)), rng.normal(size=observations)
    return places, ensemble, rng.normal(size=(MEMBERS, observations)), y


def dense_taper(rows, columns, radius, period):
    gaps = abs(rows[:, None] - columns)
    period = np.array(period, float)  # None becomes NaN, which fmin ignores
    return gaspari_cohn(np.linalg.norm(np.fmin(gaps, period - gaps), axis=2) / radius)


def dense_eki(ensemble, outputs, y, noise_cov, dt, cross, among):
    x, s = ensemble - ensemble.mean(axis=0), outputs - outputs.mean(axis=0)
    gain = (cross * (x.T @ s)) @ np.linalg.inv(among * (s.T @ s) + noise_cov * len(x) / dt)
    return ensemble + (y - outputs) @ gain.T


def stepped(ensemble, outputs, y, noise_cov, kind=eki.EKI, **options):
    inversion = kind(ensemble, y, noise_cov, momentum="none", seed=0, **options)
    inversion.tell(outputs)
    return inversion.ensemble


def test_the_taper_has_the_values_of_gaspari_and_cohn():
    ratios = np.array([0, 0.25, 0.5, 0.75, 1, 7])
    np.testing.assert_allclose(gaspari_cohn(ratios), [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0])


@pytest.mark.parametrize("noise", ["variances", "dense", "sparse"])
@pytest.mark.parametrize(
    "dimensions, period", [(1, None), (1, 1.0), (2, None), (2, (None, 1.0)), (3, 1.0), (5, None)]
)
def test_a_step_by_distance_equals_the_dense_formula(dimensions, period, noise):
    (unknowns, seen), ensemble, outputs, y = case(dimensions=dimensions)
    radius = 0.1 * dimensions
    matrix = np.diag(np.linspace(0.5, 2, len(y)))
    if noise != "variances":
        matrix += 0.1 * dense_taper(seen[:, :1], seen[:, :1], 0.3, None)
    given = {"variances": matrix.diagonal(), "dense": matrix, "sparse": sparse.csr_array(matrix)}
    taper = eki.Localization(unknowns, seen, radius, period)
    tapers = [dense_taper(rows, seen, radius, period) for rows in (unknowns, seen)]
    np.testing.assert_allclose(
        stepped(ensemble, outputs, y, given[noise], dt=0.7, localization=taper),
        dense_eki(ensemble, outputs, y, matrix, 0.7, *tapers),
        atol=1e-10,
    )


def test_a_small_ensemble_has_its_correlations_cubed():
    _, ensemble, outputs, y = case()
    squares = np.corrcoef(ensemble.T, outputs.T)[:, -len(y) :] ** 2
    np.testing.assert_allclose(
        stepped(ensemble, outputs, y, 1.0, localization="correlation"),
        dense_eki(ensemble, outputs, y, np.eye(len(y)), 1, *np.split(squares, [-len(y)])),
        atol=1e-10,
    )


def test_a_large_ensemble_keeps_its_correlations():
    ensemble = np.random.default_rng(0).normal(size=(5000, 4))
    step = ensemble, ensemble.sum(axis=1, keepdims=True), [5.0], 1.0
    damped = stepped(*step, localization="correlation")
    np.testing.assert_allclose(damped.mean(axis=0), stepped(*step).mean(axis=0), atol=0.05)


def test_with_a_huge_radius_nothing_is_localized():
    places, *step = case()
    taper = eki.Localization(*places, radius=1e7)
    np.testing.assert_allclose(
        stepped(*step, 1.0, localization=taper), stepped(*step, 1.0), atol=1e-9
    )
    means = [stepped(*step, 1.0, eki.ETKI, localization=each).mean(0) for each in (taper, None)]
    np.testing.assert_allclose(*means, atol=1e-9)


@pytest.mark.parametrize("kind", [eki.EKI, eki.ETKI])
def test_unknowns_out_of_reach_and_constant_ones_do_not_move(kind):
    (unknowns, seen), ensemble, outputs, y = case(dimensions=1)
    ensemble[:, 0], outputs[:, 0] = 0.1, 0.3
    taper = eki.Localization(unknowns, seen / 4, radius=0.1)
    with pytest.warns(UserWarning, match="315 of the 450 unknowns have no observation"):
        after = stepped(ensemble, outputs, y, 1.0, kind, localization=taper)
    moved = (after != ensemble).any(axis=0)
    assert np.count_nonzero(~moved) == 315
    assert not moved[unknowns[:, 0] > 0.35].any() and moved[unknowns[:, 0] < 0.3].all()
    assert (stepped(ensemble, outputs, y, 1.0, kind, localization="correlation")[:, 0] == 0.1).all()


def test_taper_values_that_are_not_kept_give_the_same_step(monkeypatch):
    places, *step = case()
    kept = stepped(*step, 1.0, localization=eki.Localization(*places, 0.3))
    monkeypatch.setattr(distance, "_KEPT_PER_UNKNOWN", 0)
    monkeypatch.setattr(distance, "_KEPT_ANYWAY", 0)
    assert (stepped(*step, 1.0, localization=eki.Localization(*places, 0.3)) == kept).all()


@pytest.mark.parametrize("radius, noise", [(0.8, 1e-4), (1.2, 1e-4), (1e9, 1e-4), (1.2, 1e-20)])
def test_a_radius_above_half_the_period_recovers_a_wave(radius, noise):
    rng, ring = np.random.default_rng(0), np.arange(100) / 100
    waves = np.array([np.ones(100), np.sin(2 * np.pi * ring), np.cos(2 * np.pi * ring)])
    truth, *ensemble = rng.normal(size=(21, 3)) @ waves
    taper = eki.Localization(ring, ring, radius, period=1)
    after = stepped(ensemble, np.array(ensemble), truth, noise, localization=taper)
    np.testing.assert_allclose(after.mean(axis=0), truth, atol=1e-3)


@pytest.mark.parametrize("period", [(1.0,), (1.0, None), (1.0, 0.1), (1.0, 1.0, 1.0)])
@pytest.mark.parametrize("radius", [0.6, 1.0, 2.0, 50.0])
def test_a_periodic_taper_is_a_correlation_matrix_at_any_radius(radius, period):
    places = np.random.default_rng(0).random((150, len(period)))
    taper = eki.Localization(places, places, radius, period).taper.between(places, places)
    np.testing.assert_allclose(taper.diagonal(), 1)
    assert np.linalg.eigvalsh(taper).min() > -1e-10


def test_the_taper_adds_both_ways_round_a_ring():
    taper = eki.Localization([0], [0.4], radius=0.8, period=1).taper
    both = gaspari_cohn(np.array([0.4, 0.6]) / 0.8).sum()
    assert taper.between(taper.unknowns, taper.observations).item() == pytest.approx(both)


@pytest.mark.parametrize("table", [pd.DataFrame, xr.DataArray])
def test_the_axes_of_the_coordinates_are_matched_by_name(table):
    places, *step = case()
    expected = stepped(*step, 1.0, localization=eki.Localization(*places, 0.3))
    unknowns, seen = (pd.DataFrame(each, columns=["east", "north"]) for each in places)
    taper = eki.Localization(table(unknowns), table(seen[["north", "east"]]), 0.3)
    np.testing.assert_allclose(stepped(*step, 1.0, localization=taper), expected)


def test_a_list_of_labelled_members_is_matched_to_the_coordinates():
    (unknowns, seen), ensemble, *step = case()
    expected = stepped(ensemble, *step, 1.0, localization=eki.Localization(unknowns, seen, 0.3))
    cells = [f"c{i}" for i in range(len(unknowns))]
    members = [pd.Series(member, cells) for member in ensemble]
    taper = eki.Localization(pd.DataFrame(unknowns, cells)[::-1], seen, 0.3)
    np.testing.assert_allclose(stepped(members, *step, 1.0, localization=taper), expected)


@pytest.mark.parametrize("localization", [None, "correlation"])
def test_outputs_that_are_all_alike_are_named_as_the_cause(localization):
    inversion = eki.ETKI(np.eye(9), [3, 4], 0.01, dt="misfit", localization=localization)
    with pytest.warns(RuntimeWarning, match="all members give the same outputs"):
        inversion.run(lambda _: [1, 1], 10)


@pytest.mark.parametrize("localization", [None, "correlation"])
def test_inflation_multiplies_the_deviations(localization):
    _, *step = case()
    plain = stepped(*step, 1.0, eki.ETKI, localization=localization)
    wide = stepped(*step, 1.0, eki.ETKI, localization=localization, inflation=1.5)
    np.testing.assert_allclose(wide - plain.mean(0), 1.5 * (plain - plain.mean(0)), atol=1e-12)


def test_failed_members_are_left_out_and_redrawn():
    places, ensemble, outputs, y = case()
    taper = eki.Localization(*places, 0.3)
    survivors = stepped(ensemble[2:], outputs[2:], y, 1.0, eki.ETKI, localization=taper)
    outputs[0], outputs[1, 5] = np.nan, np.inf
    with pytest.warns(RuntimeWarning, match="failed"):
        after = stepped(ensemble, outputs, y, 1.0, eki.ETKI, localization=taper)
    np.testing.assert_allclose(after[2:], survivors)
    assert np.isfinite(after).all()


def test_gaps_and_labels_keep_each_coordinate_with_its_entry():
    (unknowns, seen), ensemble, outputs, y = case()
    taper = eki.Localization(unknowns, seen[3:], 0.3)
    expected = stepped(ensemble, outputs[:, 3:], y[3:], 1.0, localization=taper)
    wells, cells = [f"well {i}" for i in range(len(y))], [f"c{i}" for i in range(len(unknowns))]
    y[:3], outputs[:, 0] = np.nan, np.nan
    reversed_tables = pd.DataFrame(unknowns, cells)[::-1], pd.DataFrame(seen, wells)[::-1]
    named = xr.DataArray(ensemble.T, {"cell": cells}, ("cell", "member"))
    step = named, outputs, pd.Series(y, wells), 1.0
    for places in (unknowns, seen), reversed_tables:
        with pytest.warns(UserWarning, match="missing"):
            after = stepped(*step, localization=eki.Localization(*places, 0.3))
        np.testing.assert_allclose(after, expected)


@pytest.mark.filterwarnings("ignore:.*missing", "ignore:Do not trust")
@pytest.mark.parametrize("dt, momentum", [("misfit", "auto"), (0.1, "recursive")])
@pytest.mark.parametrize("kind", ["distance", "correlation", None])
def test_a_checkpoint_continues_to_the_bit(tmp_path, kind, dt, momentum):
    (unknowns, _), ensemble, _, y = case(200, 100)
    y[7] = np.nan
    taper = eki.Localization(unknowns, unknowns[::2], 0.2, (1, None))
    options = {"localization": taper if kind == "distance" else kind, "inflation": 1.02}
    first = eki.ETKI(ensemble, y, 0.01, dt=dt, momentum=momentum, **options)
    first.run(lambda u: u[:, ::2], 2, vectorized=True)
    first.save(tmp_path / "run.nc")
    second = eki.load(tmp_path / "run.nc")
    for inversion in first, second:
        inversion.run(lambda u: u[:, ::2], 14, vectorized=True)
    assert second.history.identical(first.history) and (second.ask() == first.ask()).all()
    assert second.finished == first.finished


@pytest.mark.parametrize("kind", ["distance", "correlation"])
def test_no_matrix_of_unknowns_by_observations_is_formed(kind):
    places, *step = case(20_000, 500)
    taper = eki.Localization(*places, 0.05)
    tracemalloc.start()
    stepped(*step, 1.0, eki.ETKI, localization=taper if kind == "distance" else kind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 500 * 8 / 3


LINE = np.arange(4.0)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([0, np.nan, 1, 2], LINE, 1), "parameter_coords must be finite"),
        ((LINE, [0, 1, np.inf, 2], 1), "observation_coords must be finite"),
        ((np.ones((4, 2, 2)), LINE, 1), "parameter_coords must have shape"),
        ((np.ones((4, 2)), LINE, 1), "same number of columns"),
        ((LINE[:3], LINE, 1), "parameter_coords has 3 places"),
        ((LINE, LINE[:3], 1), "observation_coords has 3 places"),
        ((LINE, LINE + 0.5, 0.5), "radius=0.5 reaches no observation"),
        *(((LINE, LINE, radius), "radius must be") for radius in (0, -1, np.nan, "1", None)),
        *(((LINE, LINE, 1, period), "period must be") for period in (0, np.nan, (4, 4), "4")),
    ],
)
def test_bad_coordinates_are_refused_before_any_model_run(arguments, message):
    with pytest.raises(ValueError, match=message):
        eki.ETKI(np.eye(4), LINE, 1.0, localization=eki.Localization(*arguments))


GRID = np.arange(12.0)


@pytest.mark.parametrize(
    "seen, radius, period, message",
    [
        (GRID[::4], 0.5, None, "9 of the 12 unknowns .* above 1 would reach half"),
        (GRID + 4, 3, None, r"2 of the 12 observations .* at \[15.0\], which is 4 from"),
        (GRID[:2], 2.5, 12, "6 of the 12 unknowns"),
    ],
)
def test_a_radius_that_leaves_much_out_warns_before_any_model_run(seen, radius, period, message):
    taper = eki.Localization(GRID, seen, radius, period)
    with pytest.warns(UserWarning, match=message) as caught:
        eki.ETKI(np.eye(12), seen, 1.0, localization=taper)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("seen, period", [(GRID[:6], None), (GRID + 4, 12)])
def test_a_radius_that_reaches_all_data_and_most_unknowns_is_silent(recwarn, seen, period):
    eki.ETKI(np.eye(12), seen, 1.0, localization=eki.Localization(GRID, seen, 1.5, period))
    assert not recwarn


def test_a_gap_needs_no_unknown_within_reach(recwarn):
    eki.ETKI(np.eye(4), [1, np.nan], 1.0, localization=eki.Localization(LINE, [1, 50], 3))
    assert ["missing" in str(each.message) for each in recwarn] == [True]


@pytest.mark.filterwarnings("ignore:.*missing")
def test_a_radius_that_reaches_only_gaps_is_refused():
    taper = eki.Localization(LINE, [0, 50], 2)
    with pytest.raises(ValueError, match="reaches no observation"):
        eki.ETKI(np.eye(4), [np.nan, 1], 1.0, localization=taper)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"localization": "nice"}, "localization must be"),
        ({"localization": True}, "localization must be"),
        *(({"inflation": value}, "inflation") for value in (0.9, np.nan, "2", None)),
        ({"localization": "correlation", "dt": "auto"}, 'localization .* with dt="auto"'),
        ({"inflation": 1.1, "dt": "auto"}, 'inflation .* with dt="auto"'),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        eki.EKI(np.eye(4), LINE, 1.0, **options)


@pytest.mark.parametrize("name, value", [("localization", "correlation"), ("inflation", 1.1)])
def test_uki_refuses_both_options_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name} cannot be combined with UKI"):
        eki.UKI(LINE, 1.0, LINE, 1.0, **{name: value})
