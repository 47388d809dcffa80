"""The race that the reader's cell runs, here in native Python."""

import json
import sys
from unittest import mock
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest
from live_page import PRESETS

from eki_replication.experiments.experiment import Experiment
from eki_replication.live import cell, race, score

MODEL = """
import numpy as np, eki
def model(u): return u @ [[1, 2, 0], [0, 1, 1]]
problem = eki.problems.custom(model, [2, 1], 0.01, 0, 1)
"""


@pytest.fixture(autouse=True)
def short_races(monkeypatch):
    monkeypatch.setattr(race, "ITERATIONS", 8)


def run(code):
    """The last message of each kind, and all that was printed."""
    messages = []
    with mock.patch.dict(sys.modules), mock.patch.object(sys, "meta_path", sys.meta_path[:]):
        cell.run(code, lambda text: messages.append(json.loads(text)))
    printed = "".join(message.get("printed", "") for message in messages)
    return {k: v for message in messages for k, v in message.items()} | {"printed": printed}


def column(shown, words, contestant=2):
    (row,) = [row for row in shown["table"] if words in row[0]]
    return float(row[1 + contestant])


@pytest.mark.parametrize("problem, members, dt", [("exp_sin", 10, 0.1), ("lorenz96", 20, 0.05)])
def test_the_contestants_run_the_trials_of_the_book(problem, members, dt):
    costs = run(f"race({problem!r}, momentum=0.5, seed=3)")["costs"]
    for contestant, momentum in enumerate(["none", "recursive", 0.5]):
        settings = dict(members=members, dt=dt, momentum=momentum, iterations=8, trials=10)
        expected = Experiment(problem, "eki", **settings).run(3, 9).cost
        np.testing.assert_allclose(costs[27 + contestant], expected, rtol=1e-10)


def test_uki_gets_as_many_model_runs_as_the_rivals():
    settings = dict(members=10, dt=0.1, momentum="none", iterations=16, trials=1)
    expected = Experiment("exp_sin", "uki", **settings).run(0, 0).cost
    np.testing.assert_allclose(run("race('exp_sin', method='uki')")["costs"][2], expected)


def test_the_papers_momentum_ties_with_itself():
    shown = run(MODEL + "race(problem, momentum='recursive', rivals_dt=1)")
    assert shown["costs"][1::3] == shown["costs"][2::3]
    assert shown["score"].startswith("No clear winner: your idea needed 0 ± 0")


def test_the_preset_update_is_eki_but_for_its_widening():
    costs = run(PRESETS[2].replace("0.1 * (", "0 * ("))["costs"]
    np.testing.assert_allclose(costs[2::3], costs[1::3], rtol=1e-8)


def test_the_first_preset_quotes_the_papers_schedule():
    from eki.algorithm import coefficient

    values = ", ".join(f"{coefficient('recursive', j):.2g}" for j in (1, 2, 3, 4))
    assert f"starts with {values}." in PRESETS[0]


@pytest.mark.parametrize(
    "problem, call",
    [
        ("problem", "model(members)"),
        ("problem", "problem.forward(members)"),
        ("problem", "[model(row) for row in members]"),
        ("'exp_sin'", "eki.problems.exp_sin().forward(members)"),
    ],
)
def test_an_update_pays_for_its_own_model_runs(problem, call):
    update = f"def update(members, misfits, dt):\n    {call}\n    return members\n"
    costs = run(f"{MODEL}{update}race({problem}, method=update)")["costs"]
    assert [len(each) for each in costs[:3]] == [8, 8, 4]


def test_a_change_to_eki_reaches_only_the_readers_contestant():
    changes = """
import eki.algorithm, eki.problems
eki.algorithm.nudge = lambda u, u_before, λ: u.copy()
eki.updates.Misfit.cost = 0.0
eki.problems.exp_sin = None
"""
    call = "race('exp_sin', momentum='recursive')"
    before, after = run(call)["costs"], run(changes + call)["costs"]
    assert (after[0::3], after[1::3]) == (before[0::3], before[1::3])
    assert after[2::3] == before[0::3]


def test_a_change_to_numpy_gives_no_score(monkeypatch):
    monkeypatch.setattr(np, "pi", np.pi)  # which puts it back afterwards
    shown = run("import numpy\nnumpy.pi = 3\nrace('exp_sin')")
    assert "has changed numpy.pi" in shown["error"] and "score" not in shown


@pytest.mark.parametrize("idea", ["momentum=lambda j: 50", "method=lambda u, *_: u * np.nan"])
def test_a_run_that_diverges_is_counted_and_drawn(idea):
    shown = run(f"{MODEL}race(problem, dt=1e-4, {idea})")
    assert column(shown, "diverged") == column(shown, "never") == 10
    assert column(shown, "diverged", contestant=1) == 0
    picture = ElementTree.fromstring(unquote(shown["picture"].partition(",")[2]))
    assert [part.text for part in picture].count("×") == 10


def test_a_run_away_counts_as_diverged_where_the_models_outputs_are_bounded():
    shown = run("race('exp_sin', method=lambda u, *_: u - 10)")
    assert column(shown, "diverged") == 10


def test_failed_model_runs_are_shown():
    shown = run(
        MODEL.replace("return u @", "return np.where(u < -1, np.nan, u) @") + "race(problem)"
    )
    assert column(shown, "failed") > 0


@pytest.mark.parametrize(
    "code, words",
    [
        ("x = 1\ndef f(j)\n    return 0", ["line 2", "def f(j)", "SyntaxError"]),
        (
            "def f(j):\n    return k\nrace('exp_sin', momentum=f)",
            ["line 2", "return k", "NameError"],
        ),
        ("race('exp_sin', dt=lambda j: None)", ["line 1", "dt(1) must be a finite number"]),
        ("race('exp_sin', momentun=0.5)", ["momentun"]),
        ("race('darcy')", ["too slow"]),
        ("race('expsin')", ["did you mean 'exp_sin'"]),
        ("race(len)", ["eki.problems.custom"]),
        ("raise SystemExit(3)", ["SystemExit"]),
        ("def f(): f()\nf()", ["RecursionError"]),
    ],
)
def test_a_mistake_shows_the_readers_line_and_the_cause(code, words):
    error = run(code)["error"]
    assert all(each in error for each in words) and ".py" not in error


def test_printing_is_cut_off_once():
    printed = run("for i in range(50_000): print(i)")["printed"]
    assert printed[cell.MOST_PRINTED :] == "\n[The rest of the output is cut off.]"


def lap(arrival, last_cost=0.5, distance=1.0):
    """It reaches the noise level, which is 1, after so many of its 100 model runs, or never."""
    cost = [9, 0.9, last_cost] if arrival else [9, 8, 7]
    return score.Lap(
        np.array([1, arrival or 2, 100]), np.array(cost), np.full(3, distance), 0, False
    )


def sentence(paper, yours):
    trials = [(lap(None), *pair) for pair in zip(paper, yours, strict=True)]
    return score.Standing(trials, 1.0, 100).sentence()


def test_the_margin_is_students():
    from scipy import stats

    arrivals = np.arange(10, 60, 5)
    low, high = stats.ttest_1samp(70 - arrivals, 0).confidence_interval()
    expected = f"You win: your idea needed {(low + high) / 2:.0f} ± {(high - low) / 2:.0f} fewer"
    assert sentence([lap(70)] * 10, map(lap, arrivals)).startswith(expected)


@pytest.mark.parametrize(
    "yours, start, end",
    [
        ([lap(20)] * 10, "You win", "the noise level."),
        ([lap(90)] * 10, "The paper wins: your idea needed 20 ± 0 more", "the noise level."),
        ([lap(10)] * 9 + [lap(None)], "No clear winner", "in 1 of 10 trials, and the paper in 0)."),
        ([lap(None)] * 10, "No win", "in 100 model runs."),
        ([lap(70, last_cost=0.01)] * 10, "No clear winner", "only from fitting the noise."),
        ([lap(20, last_cost=0.01, distance=0.5)] * 10, "You win", "the noise level."),
        ([lap(20, distance=2)] * 10, "You win", "noise, and arrived further from the truth."),
        ([lap(20)] * 9, "There is no score yet", "have finished."),
    ],
)
def test_the_score(yours, start, end):
    found = sentence([lap(70)] * len(yours), yours)
    assert found.startswith(start) and found.endswith(end)
