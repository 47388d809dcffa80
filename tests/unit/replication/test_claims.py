"""The claims' statistics and quantifiers, on data whose answer is known."""

import numpy as np
import pytest
import xarray as xr
from projects import ROOT
from scipy import stats

from eki.problems import custom
from eki_replication.evidence import claims, verdicts
from eki_replication.evidence.claims import appendices, listing, other_steps, robustness
from eki_replication.evidence.claims.paired import digest
from eki_replication.evidence.verdicts import CONFIRMED, CONTRADICTED, NOT_SETTLED, Claim, Interval
from eki_replication.experiments import results
from eki_replication.experiments.experiment import Experiment
from eki_replication.pictures import effects

WOBBLE = np.resize([1.0, -1.0], 20)[:, None]  # 20 trials with mean 0


@pytest.fixture(scope="module")
def stored():
    return results.load_all(ROOT)


def sweep(log_costs, **coords):
    """A dataset from ln 2J, indexed by `coords`, then trial and iteration."""
    cost = np.exp(log_costs) / 2
    dims, shape = (*coords, "trial"), cost.shape[:-1]
    return xr.Dataset(
        {
            "cost": ((*dims, "iteration"), cost),
            "distance": ((*dims, "iteration"), cost),
            "status": (dims, np.full(shape, "ok", object)),
            "runs": (dims, np.full(shape, cost.shape[-1])),
            "failed_members": (dims, np.zeros(shape, int)),
        },
        coords | {"trial": np.arange(cost.shape[-2]), "iteration": 1 + np.arange(cost.shape[-1])},
    )


def panel(gain, momentum="recursive"):
    return sweep([[0 * gain, gain]], problem=["darcy"], momentum=["none", momentum])


def test_a_curve_that_dips_below_the_level_and_rises_again_has_not_arrived():
    data = panel(np.tile([1.0, -1, 1, 1, 1, 1, -1, -1, -1, -1], (4, 1)))
    assert claims.runs_saved(data).rows[0][2] == "7 [7, 7]"
    assert claims.shares_saved(data) == {"Darcy": pytest.approx(0.3)}


@pytest.mark.parametrize(("momentum", "mean"), [("recursive", -1), ("original", -1), ("0.9", 1)])
def test_the_first_few_iterations_begin_where_momentum_can_act(momentum, mean):
    found = claims.main_comparison(panel(np.tile([0.0, 7, -1, -1, -1, 9], (3, 1)), momentum))
    assert verdicts.find(found, "first few")["Darcy"].interval.estimate == pytest.approx(mean)


@pytest.mark.parametrize(
    ("cases", "of_all", "of_some"),
    [
        ([CONFIRMED, CONFIRMED], CONFIRMED, CONFIRMED),
        ([CONFIRMED, CONTRADICTED], CONTRADICTED, CONFIRMED),
        ([CONFIRMED, NOT_SETTLED], NOT_SETTLED, CONFIRMED),
        ([CONTRADICTED, NOT_SETTLED], CONTRADICTED, NOT_SETTLED),
        ([CONTRADICTED, CONTRADICTED], CONTRADICTED, CONTRADICTED),
    ],
)
def test_a_statement_is_held_against_its_own_quantifier(cases, of_all, of_some):
    group = [Claim("s", str(i), "", Interval(0, -1, 1), each) for i, each in enumerate(cases)]
    assert verdicts.overall(group) == of_all
    assert verdicts.overall([claim._replace(some=True) for claim in group]) == of_some


def test_bumps_in_one_panel_are_enough():
    smooth, bumpy = np.tile([[[0.0, -1, -2, -3, -4]], [[0, -1, -3, -2, -4]]], (1, 3, 1))
    names = {"problem": ["darcy", "exp_sin"], "momentum": ["none", "recursive"]}
    found = claims.main_comparison(sweep([[smooth, smooth], [smooth, bumpy]], **names))
    bumps = verdicts.find(found, "bumps").values()
    assert verdicts.summary(bumps).rows[0][-1].startswith("Confirmed. One confirmed case")
    assert [claim.verdict for claim in bumps] == [CONTRADICTED, CONFIRMED]


def test_a_slope_is_the_power_of_j_and_ignores_a_constant_factor():
    curves = np.log([[5.0], [0.1]] * np.arange(1.0, 201) ** [[-1], [-2]])
    assert appendices.slopes(curves, 10, 200) == pytest.approx([-1, -2])
    assert np.isnan(appendices.slopes(curves, 10, 201)).all()


def test_the_interval_of_a_ratio_of_spreads_ends_where_the_f_test_rejects():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=20), rng.normal(size=7)
    ratio, low, high = verdicts.spread_ratio_interval(first, second)
    assert ratio == pytest.approx(stats.tstd(first) / stats.tstd(second))
    assert stats.f.cdf((ratio / np.array([low, high])) ** 2, 19, 6) == pytest.approx([0.975, 0.025])


@pytest.mark.parametrize(("gap", "verdict"), [(0.1, CONFIRMED), (3, CONTRADICTED)])
def test_overlap_is_that_of_ribbons_of_ten_trials_however_many_there_are(gap, verdict):
    plain = np.tile(WOBBLE, 5)
    claim = appendices.overlap(
        sweep([[plain, plain - gap]], members=[10], momentum=["none", "recursive"])
    )
    assert claim.interval.estimate == pytest.approx(gap - 2 * stats.tstd(WOBBLE)[0] / 10**0.5)
    assert claim.verdict == verdict


def test_a_distance_stands_beside_that_of_the_priors_mean():
    problem = custom(lambda u: u, [3.0, 4.0], 1.0, [0.0, 0.0], [1.0, 1.0])
    ends = np.log(2 * np.array([4.0, 6.0])).reshape(1, 2, 1, 1)
    data = sweep(ends, problem=["darcy"], momentum=["none", "recursive"])
    (row,) = claims.distances(data, {"darcy": problem}).rows
    assert row == ["Darcy", "5.0", "4.0", "6.0", "momentum"]


def truths(gains):
    """From the last gains, as (truths, trials). Truth 0 is the paper's."""
    last = np.stack([0 * gains, gains])[None, ..., None]
    names = {"problem": ["darcy"], "momentum": ["none", "recursive"]}
    return digest(sweep(last, **names, truth=np.arange(len(gains))))


def test_the_truth_is_the_unit_and_the_papers_is_left_out():
    means = np.array([-3.0, 2, -2, 0.5])
    (claim,) = robustness.other_truths(truths(np.r_[-50, means][:, None] + 0.01 * WOBBLE.T))
    expected = stats.ttest_1samp(means, 0).confidence_interval()
    assert claim.interval[1:] == pytest.approx(tuple(expected)) and claim.verdict == NOT_SETTLED


@pytest.mark.parametrize(
    ("mean", "spread", "verdict"),
    [
        (0, 0.001, NOT_SETTLED),
        (-0.3, 2, NOT_SETTLED),
        (-0.01, 0.001, CONFIRMED),
        (0.01, 0.001, CONTRADICTED),
    ],
)
def test_a_verdict_follows_the_side_of_the_interval_and_not_its_size(mean, spread, verdict):
    (claim,) = robustness.other_truths(truths(np.r_[[[0]], mean + spread * WOBBLE]))
    assert claim.verdict == verdict
    assert claim.effect.estimate == pytest.approx(np.exp(mean))


@pytest.mark.parametrize(("gain", "verdict"), [(0, CONFIRMED), (0.1, CONTRADICTED)])
def test_at_least_as_well_allows_a_tie_and_no_higher_cost(gain, verdict):
    found = claims.main_comparison(panel(np.full((3, 5), float(gain))))
    assert verdicts.find(found, "at least as well")["Darcy"].verdict == verdict


class LookingTwice(Experiment):
    """A way of adding momentum that also runs the model on the ensemble before its nudge."""

    def run(self, seed, number):
        trial = self.draw(seed, number)
        inversion = self.start(trial)
        for _ in range(self.iterations):
            inversion.tell(trial.model(inversion.ask()))
            trial.model(inversion.ensemble)
        history = inversion.history
        return trial.outcome(history["cost"].values, history["mean"].values, self.iterations)


@pytest.mark.parametrize(("kind", "ratio"), [(Experiment, 1), (LookingTwice, 2)])
def test_the_claim_of_no_more_runs_rests_on_the_models_real_calls(kind, ratio):
    calls = []

    def model(u):
        calls.extend(u)  # a row for each member
        return u

    problem = custom(model, [3.0, 4.0], 1.0, [0.0, 0.0], [1.0, 1.0])
    settings = {"members": 4, "dt": 0.1, "iterations": 5, "trials": 3}
    data = panel(np.tile([0.0, -1, -1, -1, -1], (3, 1)))
    for index, (cls, momentum) in enumerate([(Experiment, "none"), (kind, "recursive")]):
        for number in range(3):
            calls.clear()
            runs = cls(problem, "eki", momentum=momentum, **settings).run(0, number).runs
            assert runs == len(calls) - 2  # one call makes y, and one scores the last estimate
            data["runs"][0, index, number] = runs
    (claim,) = claims.no_more_runs(data)
    assert claim.effect == pytest.approx((ratio,) * 3)
    assert claim.verdict == (CONFIRMED if ratio == 1 else CONTRADICTED)
    assert claims.fewer_runs(data)[0].effect.estimate == pytest.approx(ratio / 5)


def rival(last_of_longer_step, at_papers_step=4.0):
    """A plain run's ln 2J for two longer steps, against a momentum that ends at ln 2J = 0."""
    steps = np.array([[3.0, -1, 1, -1, -1], [3, 2, 2, 2, last_of_longer_step]])
    curves = np.tile(steps[None, :, None, None], (1, 1, 1, 3, 1))
    data = sweep(curves, problem=["darcy"], factor=[10.0, 100.0], momentum=["none"])
    data["status"][0, 1, 0, 0] = "diverged" if np.isnan(last_of_longer_step) else "ok"
    paper = panel(np.zeros((4, 6))).assign(cost=lambda d: d["cost"] * np.exp(at_papers_step))
    return other_steps.best_step(data, paper).assign(target=0.5)


@pytest.mark.parametrize(("last", "factor", "needed"), [(1, 10, 4), (-2, 100, 5), (np.nan, 10, 4)])
def test_the_rival_is_the_step_that_ends_lowest_and_it_must_stay_below(last, factor, needed):
    assert other_steps.iterations_to_match(rival(last)) == {"Darcy": needed}
    (claim,) = other_steps.longer_step_wins(rival(last))
    assert (claim.case, claim.verdict) == (f"Darcy, Δt × {factor}", CONFIRMED)


def test_where_every_longer_step_does_harm_the_rival_keeps_the_papers_step():
    (claim,) = other_steps.longer_step_wins(rival(1, at_papers_step=-3))
    assert (claim.case, claim.trials) == ("Darcy, Δt × 1", "3")


def test_each_time_step_is_held_against_the_distance_of_the_priors_mean():
    distances = np.array([[20.0, 10], [5, 4]])[..., None, None] * np.ones((3, 1))
    data = digest(sweep(np.log(2 * distances), dt=[0.01, 0.001], momentum=["none", "recursive"]))
    found = other_steps.nearer_than_prior(data.assign(prior_distance=8.0))
    assert [claim.effect.estimate for claim in found] == pytest.approx([2.5, 1.25, 0.625, 0.5])
    assert [claim.verdict for claim in found] == [CONTRADICTED] * 2 + [CONFIRMED] * 2
    assert found[-1].case == "Δt = 0.001, momentum"


def test_every_statement_can_be_read_by_itself(stored):
    for statement in verdicts.by_statement(claims.everything(stored)):
        assert statement.split()[0] not in ("It", "They", "That", "This", "These")


def test_the_docs_list_the_claims_of_the_stored_results(stored):
    written = (ROOT / "docs" / "claims.md").read_text("utf-8")
    assert written == listing.page(stored), "run: python -m eki_replication.evidence.claims.listing"


def test_the_picture_of_effects_shows_each_sample_with_its_interval(stored):
    data = stored["01_main_comparison"]
    firsts = claims.ends_lower(data), claims.closer_to_truth(data)
    for ax, first in zip(effects.figure(stored).axes, firsts, strict=True):
        expected = {claim.effect[1:] for claim in first + claims.second_look(first, stored)}
        drawn = [bars.get_segments()[0][:, 0] for bars in ax.collections]
        assert len(drawn) == 12  # nine panels, of which three have a larger sample
        for ends in drawn:
            assert any(np.allclose(ends, interval) for interval in expected)
    assert effects.figure({}).get_suptitle()


def test_a_run_that_climbs_back_above_its_start_has_diverged_but_a_slow_start_has_not():
    gains = np.full((2, 20), -1.0)
    gains[:, 0], gains[0, 2:14], gains[1, 15] = 0, 5, 5
    data = robustness.with_strays_marked(panel(gains))
    assert data["status"].values.tolist() == [[["ok", "ok"], ["ok", "diverged"]]]
    assert claims.ends_lower(data)[0].verdict == NOT_SETTLED
    np.testing.assert_array_equal(data["cost"][0, 1, 0], panel(gains)["cost"][0, 1, 0])


def test_a_larger_sample_replaces_its_own_start_even_with_bad_news_and_nothing_else():
    gains = np.r_[-1 + 0.1 * WOBBLE[:4], 2 + WOBBLE]
    few, many, other = (claims.ends_lower(panel(g)) for g in (gains[:4], gains, gains[:4] - 1))
    assert (few[0].verdict, many[0].verdict) == (CONFIRMED, CONTRADICTED)
    assert robustness.settled(few, many) == many
    assert robustness.settled(other, many) == other
    assert robustness.settled(many, few) == many
