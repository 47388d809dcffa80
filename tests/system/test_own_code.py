"""A reader's own problem on worker processes. No edit may leave a stale trial in use."""

import threading

import numpy as np
import pytest
from projects import EDITS

import eki
from eki_replication.chapters.formula import Formula
from eki_replication.evidence import claims
from eki_replication.experiments import results
from eki_replication.experiments.engine import store
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep
from eki_replication.pictures import plots

SETTINGS = dict(members=5, dt=0.5, iterations=12, trials=3)


def problem(forward):
    return eki.problems.custom(forward, [0.5, 1], [[0.02, 0.01], [0.01, 0.02]], 0, 1)


def test_every_kind_of_edit_reaches_the_workers(project):
    assert project.run("-c", EDITS).split() == ["current"] * 7
    assert not project.stored()


def test_it_stands_beside_the_papers_problems_in_a_sweep(tmp_path):
    mine, momenta = problem(np.sinh), ["none", "recursive"]
    table = {
        (each, "eki", momentum): Experiment(each, "eki", momentum=momentum, **SETTINGS)
        for each in ["exp_sin", mine]
        for momentum in momenta
    }
    data = sweep(table, ["problem", "method", "momentum"], 0)
    results.save(results.combine(data, {}), tmp_path / "mine.nc")
    assert list(results.load(tmp_path / "mine.nc")["problem"].values) == ["exp_sin", "sinh"]

    panel = data.sel({"problem": mine, "method": "eki"})
    assert np.allclose(panel.cost[1, 2], table[mine, "eki", "recursive"].run(0, 2).cost)
    _, [[ax]] = plots.grid(1, 1)
    plots.momenta(ax, panel)
    assert len(ax.lines) == 2 and "sinh" in claims.runs_saved(data).markdown()


def test_a_schedule_is_stored_as_text_and_never_as_a_function(tmp_path, monkeypatch):
    def costs(**momenta):
        table = {
            k: Experiment("exp_sin", "eki", momentum=v, **SETTINGS) for k, v in momenta.items()
        }
        return sweep(table, ["momentum"], 0).cost.values

    def schedule(j):
        return (j - 1) / (j + shift)

    monkeypatch.setenv("EKI_TRIALS", str(tmp_path))
    expected = costs(two="original", five=Formula("(j - 1) / (j + 5)"))
    for shift, cost in zip([2, 5], expected, strict=True):
        assert np.allclose(costs(mine=schedule), cost), shift
    assert not np.allclose(*expected) and store.count(tmp_path) == 2 * SETTINGS["trials"]


def test_what_cannot_work_says_why():
    class Stubborn(Exception):
        def __init__(self, what, why):
            super().__init__(f"{what} {why}")

    def fragile(rows):
        if len(rows) > 1:
            raise Stubborn("no", "licence")
        return rows

    def curve(forward):
        return Experiment(problem(forward), "eki", momentum="none", **SETTINGS)

    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent.*lock"):
        sweep({"mine": curve(lambda rows: rows + lock.locked())}, ["problem"], 0)
    with pytest.raises(RuntimeError, match="Stubborn: no licence"):
        sweep({"mine": curve(fragile)}, ["problem"], 0)
    twins = [curve(lambda rows: rows), curve(lambda rows: -rows)]
    with pytest.raises(ValueError, match="read the same"):
        sweep({each.problem: each for each in twins}, ["problem"], 0)
