"""The check of notebook 08 forgives a stray trial, but not a changed conclusion."""

import numpy as np
import pytest
from projects import ROOT

from eki_replication.command import check
from eki_replication.evidence import race
from eki_replication.experiments import results
from eki_replication.experiments.engine import project

NAME = "08_beyond_the_paper"


@pytest.fixture(scope="module")
def old():
    return results.load(project.result_file(ROOT, NAME))


def scaled(old, variable, factor, **where):
    new = old.copy(deep=True)
    new[variable].loc[where] *= factor
    return check.differences(NAME, new, old)


def test_rounding_passes(old):
    assert scaled(old, "cost", 1 + 1e-6) == []


@pytest.mark.parametrize("part", ["", "steps_", "new_", "fits_"])
@pytest.mark.parametrize("variable", ["cost", "final_cost", "distance"])
def test_our_results_times_a_million_fail(old, part, variable):
    assert scaled(old, part + variable, 1e6, **{f"{part}momentum": "auto"})


def test_no_value_of_the_main_figure_may_stray(old):
    where = {"problem": "darcy", "method": "uki", "momentum": "auto", "trial": 0, "iteration": 61}
    assert scaled(old, "cost", 1.01, **where)


def test_a_stray_trial_passes_unless_it_changes_the_best_step(old):
    where = {"steps_problem": "darcy", "steps_momentum": "auto", "steps_trial": 0}
    assert scaled(old, "steps_cost", 100, steps_factor=1000, **where) == []
    found = scaled(old, "steps_cost", 1e-12, steps_factor=1000, **where)
    assert found == ["the cost at the best time step has changed"]


@pytest.mark.parametrize("variable", ["final_cost", "distance"])
def test_losing_our_lead_on_the_curve_fits_fails_though_few_values_differ(old, variable):
    found = scaled(old, f"fits_{variable}", 8, fits_momentum="auto", fits_width=0.03)
    assert found == [f"the effect on the {variable} of curve fits of width 0.03 has changed"]


def test_more_divergence_fails(old):
    new = old.copy(deep=True)
    new["fits_status"].loc[{"fits_momentum": "auto", "fits_width": 1}] = "diverged"
    assert "the share of the curve fits that diverge has changed" in check.differences(
        NAME, new, old
    )


def test_the_docs_give_the_committed_race(old):
    data, page = results.split(old)["main"], (ROOT / "docs/momentum.md").read_text("utf-8")
    assert f"{race.times_fewer_runs(data):.1f} times fewer model runs" in page
    for row in race.ours_needs(data).values.astype(int):
        assert " | ".join(map(str, row)) in page


def test_ratios_are_paired_and_leave_out_a_trial_that_diverged_with_any_momentum(old):
    data = results.split(old)["new"].isel(problem=0, method=0, trial=slice(3)).copy(deep=True)
    data["distance"][:] = [[1, 10, 100], [2, 80, 1e9], [1, 10, np.nan]]
    data["status"][2, 2] = "diverged"
    found = race.against_plain(data, "distance")
    np.testing.assert_allclose(found["ratio"], [4, 1])
    np.testing.assert_allclose(found["margin"], [4, 1])
