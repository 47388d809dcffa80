"""Our code against the numbers from a rerun of the authors' Julia code."""

from dataclasses import replace

import numpy as np
import pytest

from eki.problems import darcy
from eki_replication.evidence.authors import curves, steps, truths
from eki_replication.evidence.authors.truths import AuthorsTruth

RUNS = steps.load()
SETTINGS = {"members": 4, "dt": 0.01, "momentum": "none", "iterations": 2, "trials": 1}


def test_the_file_has_a_plain_run_and_one_with_momentum_for_all_nine_panels():
    for problem in "exp_sin", "lorenz96", "darcy":
        for method in "eki", "etki", "uki":
            assert {(problem, method, "none"), (problem, method, "recursive")} <= RUNS.keys()
    assert len(RUNS) == 20  # with the original and the constant momentum on Exp Sin


@pytest.mark.parametrize("name", RUNS, ids=".".join)
def test_from_the_same_start_our_run_is_the_authors(name):
    difference = RUNS[name].replay()
    assert len(difference.cost) == 100
    assert difference.cost.max() < 1e-8
    assert difference.members < 1e-8
    assert difference.mean < 1e-8


@pytest.mark.parametrize("method", ["eki", "etki", "uki"])
def test_the_comparison_notices_a_small_slip(method):
    run = RUNS["lorenz96", method, "recursive"]
    slightly_longer = replace(run, dt=run.dt * (1 + 1e-5))
    for difference in run.replay(steps.one_iteration_early), slightly_longer.replay():
        assert difference.cost.max() > steps.TOLERANCE
        assert difference.members > steps.TOLERANCE


def test_a_shortened_replay_compares_the_costs_alone():
    difference = RUNS["exp_sin", "eki", "none"].replay(iterations=3)
    assert len(difference.cost) == 3 and np.isnan(difference.members)


@pytest.mark.parametrize("problem", ["exp_sin", "lorenz96", "darcy"])
def test_our_model_gives_the_authors_outputs(problem):
    run = RUNS[problem, "eki", "none"]
    with np.load(steps.FILE) as stored:
        np.testing.assert_allclose(run.model()(*run.start), stored[f"{problem}.outputs"], 1e-10)


@pytest.mark.parametrize(("number", "kind"), [(1, truths.LOW), (3, truths.HIGH)])
def test_a_darcy_truth_is_the_authors_field_in_their_modes_and_in_ours(number, kind):
    outputs, field = (truths.stored()[f"darcy.{number}.{x}"] for x in ("outputs", "log_kappa"))
    theirs = AuthorsTruth("darcy", "uki", truth=number, **SETTINGS).make_problem()
    assert set(theirs.truth) == {-1.5} and truths.kind(number) == kind
    for problem, truth in (theirs, theirs.truth), (darcy(), truths.darcy_truth(number)):
        np.testing.assert_allclose(problem.forward(truth), outputs, 1e-10)
        observed = problem.permeability(truth)[0, 9:70:10, 9:70:10]
        np.testing.assert_allclose(np.log(observed), field, atol=1e-10)
    np.testing.assert_allclose(theirs.noise_cov, 0.05**2 * np.ptp(outputs))


def test_a_darcy_truth_without_its_modes_has_the_noise_of_its_own_field():
    problem = AuthorsTruth("darcy", "eki", truth=200, **SETTINGS).make_problem()
    np.testing.assert_array_equal(problem.truth, truths.darcy_truth(200))
    np.testing.assert_allclose(problem.noise_cov, 0.05**2 * np.ptp(darcy().forward(problem.truth)))


def test_the_kind_of_a_truth_says_whether_its_field_is_low():
    numbers = range(1, 201)
    fields = np.log(darcy().permeability([truths.darcy_truth(n) for n in numbers]))
    low = [truths.kind(n) == truths.LOW for n in numbers]
    assert (fields.mean(axis=(1, 2)) < 0).tolist() == low
    assert sum(low) == 106


def test_a_choice_of_truths_takes_the_kinds_in_turn_and_in_their_order():
    assert truths.balanced(5) == [1, 3, 2, 4, 5]
    assert sorted(truths.balanced(200)) == list(range(1, 201))


def test_the_authors_lorenz_96_data_are_their_state_plus_unit_noise():
    experiment = AuthorsTruth("lorenz96", "eki", truth=1, **SETTINGS)
    state = truths.stored()["lorenz96.y_without_noise"]
    noise = np.array([experiment.draw(0, number).y - state for number in range(50)])
    assert noise.mean() == pytest.approx(0, abs=0.1) and noise.std() == pytest.approx(1, abs=0.1)
    outcome = experiment.run(0, 0)
    assert np.isfinite(outcome.cost).all() and np.isnan(outcome.distance).all()


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        ("darcy", {"truth": 201}, "the last one is number 200"),
        ("darcy", {"truth": 0}, "truth"),
        ("lorenz96", {"truth": 2}, "the last one is number 1"),
        ("exp_sin", {"truth": 1}, "problem"),
        ("darcy", {"truth": 1, "setup": "text"}, "setup"),
    ],
)
def test_a_truth_that_we_do_not_have_is_refused(problem, changes, words):
    with pytest.raises(ValueError, match=words):
        AuthorsTruth(problem, "eki", **SETTINGS, **changes)


def test_every_panel_has_a_name_of_its_own_and_two_whole_curves():
    panels = curves.load()
    assert len({panel.name for panel in panels}) == len(panels) == 13
    for pair in panels.values():
        assert [curve.sizes["iteration"] for curve in pair.values()] == [100, 100]
        assert pair["recursive"]["mean"][-1] < pair["none"]["mean"][-1]
