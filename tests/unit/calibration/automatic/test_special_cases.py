"""Each special case of the rule, with a small problem that fails without it.

`test_answers.py` has those for bounds, idle parameters and a noisy model's average, and
`test_honesty.py` has those of the audit. Named functions are classic tests of optimizers.
"""

import numpy as np
import pytest
from scipy.optimize import least_squares

import eki
from eki_replication.legacy import profiles, suite
from eki_toolbox.calibration.automatic import probes, rule, search
from eki_toolbox.calibration.automatic.proposal import Subproblem

pytestmark = pytest.mark.filterwarnings("ignore:(?i).*(not converged|runs failed)")
X = np.linspace(0, 10, 40)
T = np.linspace(0, 5, 25)


def fit(model, prior, y, noise, **options):
    options = {"stop_when_converged": True, "progress": False} | options
    with np.errstate(all="ignore"):
        return eki.calibrate(lambda u: model(u), {"u": prior}, y, noise**2, **options)


def fit_case(case, **options):
    return fit(case.model, eki.Prior(case.guess, case.width), case.y, case.noise_std, **options)


def excess(name, variant):
    """The share of the first cost that is left above the lowest."""
    case = suite.HELD_OUT[name]
    misfit, start = profiles.Counted(case, variant, 0), np.zeros(len(case.guess))
    lowest = least_squares(profiles.Counted(case, "smooth", 0), start).cost
    with np.errstate(all="ignore"):
        answer = profiles.ours(misfit, len(start), 30, variant)
    return (misfit.exact(answer) - lowest) / misfit.exact(start)


def decay(u):
    return u[0] * np.exp(-u[1] * T)


def second_chance():
    """A curved valley."""
    return fit_case(suite.TUNING["ring"], iterations=20).cost < 1e-9


def hessian():
    """A large residual."""
    return fit_case(suite.TUNING["squares"], iterations=20).converged


def no_curvature_from_a_wild_step():
    """Powell's badly scaled function."""

    def powell(u):
        return [1e4 * u.prod(), np.exp(-u).sum()]

    return fit(powell, eki.Prior([0, 1], 0.01), [1, 1.0001], 1e-3).cost < 1e-6


def new_beginning():
    """A peak whose search lands on a plateau."""

    def peak(u):
        return u[0] * np.exp(-(((X - u[1]) / u[2]) ** 2) / 2)

    y = peak([3, 4, 1]) + 0.2 * np.random.default_rng(1).normal(size=40)
    lowest = least_squares(lambda u: (peak(u) - y) / 0.2, [3, 4, 1]).cost
    return fit(peak, eki.Prior([3.6, 4.8, 1.2], [30, 40, 10], lower=0), y, 0.2).cost < lowest + 1e-3


def vague_slopes_set_no_width():
    """Rosenbrock's function, from wide priors."""
    prior = eki.Prior([-1.2, 1], [12, 10])
    return fit(lambda u: [10 * (u[1] - u[0] ** 2), u[0]], prior, [0, 1], 0.1).cost < 1e-6


def changes_lost_in_rounding():
    """A model whose outputs have four digits."""
    return excess("ring_down", "rounded") < 1e-5


def priors_hold_a_noisy_model():
    """A noisy model of which only the sum of two parameters is known."""
    rng, prior = np.random.default_rng(0), eki.Prior([0, 0], 1)
    options = {"y": np.full(6, 6), "noise": 1, "stop_when_converged": False}
    fits = [fit(lambda u: rng.normal(3 * u.sum(), 1, 6), prior, **options) for _ in range(4)]
    return np.mean([np.ptp(each.estimate["u"]) for each in fits]) < 0.6


def more_rounds_for_a_noisy_model():
    """A model that is as noisy as its data."""
    rng, prior, y = np.random.default_rng(0), eki.Prior([25, 2], [10, 0.5]), decay([40, 1.3])
    fits = [fit(lambda u: rng.normal(decay(u), 0.1), prior, y, 0.1) for _ in range(6)]
    return np.mean([np.sum((decay(each.estimate["u"]) - y) ** 2) / 0.02 for each in fits]) < 0.4


@pytest.mark.parametrize(
    "solved, owner, name, off",
    [
        (second_chance, search.Search, "_may_come_down", lambda *_: False),
        (hessian, search, "SLOW", np.inf),
        (no_curvature_from_a_wild_step, search, "ASTRAY", np.inf),
        (new_beginning, rule.TrustRegion, "_misled", lambda *_: False),
        (vague_slopes_set_no_width, probes, "VAGUE", np.inf),
        (changes_lost_in_rounding, probes, "_lost_in_rounding", lambda *_: 0),
        (
            priors_hold_a_noisy_model,
            Subproblem,
            "of",
            lambda model, box, _: Subproblem(model, box, 0),
        ),
        (more_rounds_for_a_noisy_model, rule, "NOISY_ROUNDS", 1),
    ],
)
def test_a_problem_is_solved_with_its_case_and_not_without(solved, owner, name, off, monkeypatch):
    assert solved()
    monkeypatch.setattr(owner, name, off)
    assert not solved()


def test_an_old_hessian_is_scaled_down_on_jennrich_and_sampsons_function():
    i, prior = np.arange(1, 11), eki.Prior([0.3, 0.4], [9, 12], lower=0)
    result = fit(lambda u: np.exp(np.outer(i, u)).sum(axis=1), prior, 2 + 2 * i, 1)
    assert result.cost == pytest.approx(124.362 / 2, abs=0.01)


def test_a_rate_is_measured_again_once_its_amount_has_left_zero():
    assert fit(decay, eki.Prior([0, 0], 10), decay([3, 0.4]), 0.05).cost < 1e-6


def test_a_wild_first_probe_is_not_taken_for_noise():
    case = suite.HELD_OUT["antoine"]
    assert fit_case(case._replace(width=np.abs(case.guess))).cost < len(case.y)


def test_priors_that_the_data_have_left_behind_do_not_pull_a_noisy_fit():
    rng = np.random.default_rng(0)
    result = fit(lambda u: rng.normal(u, 1, 25), eki.Prior(0, 1), np.full(25, 30), 1)
    assert result.estimate["u"] == pytest.approx(30, abs=0.4)


def test_close_checks_keep_curvature_from_passing_for_noise():
    assert excess("antoine", "noisy") < 1e-3


def test_a_first_step_that_fails_begins_again_at_the_best_member():
    def fringes(u):
        return u[0] * np.sinc((X - u[2]) / u[1]) ** 2

    assert fit(fringes, eki.Prior([3, 2, 5], [30, 20, 50]), fringes([4, 1.5, 5.2]), 0.1).cost < 1e-6


def test_wild_noise_beyond_the_optimum_excuses_no_step():
    def model(u):
        return rng.normal(3 * np.exp(u), 0.1 if u < 1.6 else 100, 6)

    rng, options = np.random.default_rng(0), {"iterations": 20, "stop_when_converged": False}
    for _ in range(6):
        result = fit(model, eki.Prior(0, 1), np.full(6, 12), 1, **options)
        assert result.estimate["u"] == pytest.approx(np.log(4), abs=0.02)


def test_a_weak_slope_is_followed_once_the_priors_are_far_behind():
    y = 0.4 * T - np.sin(7 * np.arange(25))
    result = fit(lambda u: 0.0016 * u * T, eki.Prior(0, 1), y, 1)
    assert result.estimate["u"] == pytest.approx(y @ T / (T @ T) / 0.0016)
