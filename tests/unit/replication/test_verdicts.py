"""Intervals against SciPy, and claims on data whose answer is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from eki_replication.evidence import claims, curves, published, race, verdicts
from eki_replication.evidence.tables import Table

RNG = np.random.default_rng(0)
SAMPLE = RNG.normal(size=20)


def dataset(plain, accelerated):
    """A panel from ln 2J, each as (trials, iterations)."""
    cost = np.exp([[plain, accelerated]]) / 2
    dims, shape = ("problem", "momentum", "trial"), cost.shape[:-1]
    return xr.Dataset(
        {
            "cost": ((*dims, "iteration"), cost),
            "status": (dims, np.full(shape, "ok", object)),
            "runs": (dims, np.full(shape, 10 * cost.shape[-1])),
            "failed_members": (dims, np.zeros(shape, int)),
        },
        {
            "problem": ["darcy"],
            "momentum": ["none", "recursive"],
            "iteration": 1 + np.arange(cost.shape[-1]),
        },
    )


def test_the_intervals_are_scipys():
    expected = stats.ttest_1samp(SAMPLE, 0).confidence_interval()
    assert verdicts.mean_interval(SAMPLE)[1:] == pytest.approx(tuple(expected))
    expected = stats.binomtest(int((SAMPLE < 0).sum()), 20).proportion_ci()
    assert verdicts.share_interval(SAMPLE)[1:] == pytest.approx(tuple(expected))
    expected = stats.bootstrap(
        [SAMPLE], np.mean, method="percentile", random_state=0
    ).confidence_interval
    found = verdicts.bootstrap_interval(SAMPLE[:, None], lambda means: means[:, 0])
    assert found[1:] == pytest.approx(tuple(expected), abs=0.04)


@pytest.mark.parametrize(
    ("shift", "verdict"), [(-0.1, "confirmed"), (0.1, "contradicted"), (0, "not settled")]
)
def test_pairing_finds_a_small_shift_among_large_differences_between_trials(shift, verdict):
    plain = 10 * SAMPLE[:, None]
    (claim,) = claims.ends_lower(dataset(plain, plain + shift + [[0.01], [-0.01]] * 10))
    assert (claim.verdict, claim.interval.estimate) == (verdict, pytest.approx(shift))


@pytest.mark.parametrize(
    ("ratio", "text"),
    [
        ((0.1119, 0.0699, 0.177), "0.11 [0.070, 0.18]"),
        ((0.9968, 0.9951, 0.9984), "0.997 [0.995, 0.998]"),
        ((1, 1, 1), "1.00 [1.00, 1.00]"),
        ((284.3, 196.4, np.inf), "280 [200, ∞]"),
        ((0.5, np.nan, np.nan), "0.50"),
    ],
)
def test_a_ratio_is_never_rounded_onto_one(ratio, text):
    assert verdicts.ratio_text(verdicts.Interval(*ratio)) == text


def test_a_share_of_trials_shows_how_narrowly_it_is_most():
    gains = np.r_[np.full(168, -1.0), np.full(132, 1.0)][:, None]
    (claim,) = claims.wins_most(dataset(0 * gains, gains))
    assert claim.text() == "56% [50.2%, 62%]"


def test_padding_is_no_failure_and_a_divergence_is_never_dropped():
    data = dataset(np.ones((5, 2)), np.zeros((5, 2)))
    data["cost"][..., 4, :], data["status"][..., 4] = np.nan, "not run"
    assert claims.ends_lower(data)[0].verdict == "confirmed" and not curves.trouble(data)
    data["cost"][0, 1, 0, -1], data["status"][0, 1, 0] = np.nan, "diverged"
    assert claims.ends_lower(data)[0].verdict == "not settled"
    assert "1 of 8 trials diverged" in curves.tally(data)


def test_the_ribbon_is_one_standard_error():
    summary = curves.mean_and_error(dataset(SAMPLE[:, None], SAMPLE[:, None]))
    np.testing.assert_allclose(summary["error"], stats.sem(SAMPLE))
    np.testing.assert_allclose(summary["mean"], SAMPLE.mean())


@pytest.mark.parametrize(("speed", "saved"), [(2.01, "50 [50, 50]"), (0.5, "none [none, none]")])
def test_runs_saved(speed, saved):
    plain = np.tile(-np.arange(1.0, 11), (4, 1))
    assert claims.runs_saved(dataset(plain, speed * plain)).rows[0][3] == saved


def test_reaching_a_level_and_staying_below_it_differ():
    data = dataset([[5, 1, 3, 1, 0]], [[5, 1, 1, 1, 3]]).squeeze("problem")
    assert list(race.iterations_needed(data, xr.DataArray(2))) == [2, 2]
    assert list(race.iterations_to_stay(data, xr.DataArray(2))) == [4, np.inf]


def test_agreement_needs_95_percent_within_three_combined_errors():
    theirs = published.curves()["uki", "none"]

    def verdict(errors_off, iterations):
        off = errors_off * 2**0.5 * theirs["error"] * (theirs["iteration"] <= iterations)
        return published.Match(
            "uki", "none", theirs.assign(mean=theirs["mean"] + off), theirs
        ).verdict

    assert verdict(2.9, 100) == verdict(3.1, 5) == "agrees"
    assert verdict(3.1, 6) == "does not agree"
    assert sum(curve.sizes["iteration"] for curve in published.curves().values()) == 2400


def test_text_in_a_table_stays_text():
    table = Table([{"a": "<script>|"}])
    assert "<script>" not in table.markdown() and r"\|" in table.markdown()
    (_, _, row) = Table([{"a": r"2*j $x$ `c` \ _e_ exp_sin"}]).markdown().splitlines()
    assert row == r"| 2\*j \$x\$ \`c\` \\ \_e\_ exp_sin |"
