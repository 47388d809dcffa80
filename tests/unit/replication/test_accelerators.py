"""The accelerators against their sources' guarantees, and inside the loop."""

from collections import Counter

import numpy as np
import pytest
from cases import advance, lossy, start

from eki_replication.studies import tuning
from eki_replication.studies.accelerators import (
    ACCELERATORS,
    Accelerated,
    Adam,
    Item,
    TripleMomentum,
)

SETTINGS = dict(members=10, dt=0.1, iterations=20, trials=1)


def descend(accelerator, curvature, steps):
    """Minimize curvature · x² / 2 from x = 1, where the greatest curvature allowed is 1."""
    path = [np.ones(1)]
    for _ in range(steps):
        accelerator, move = accelerator.move(-curvature * path[-1])
        path.append(path[-1] + move)
    return accelerator, np.ravel(path)


@pytest.mark.parametrize("curvature", [0.001, 1.0])
def test_item_meets_its_worst_case_bound_exactly_on_the_extreme_quadratics(curvature):
    """Taylor and Drori's bound is 1 / (1 + q A). PEPit's documentation gives it for this case."""
    item, path = descend(Item(0.001), curvature, 15)
    assert (path[-1] + item.lead) ** 2 == pytest.approx(0.756605, abs=1e-6)


def test_triple_momentum_contracts_at_its_published_rate():
    q = 0.01
    paths = [descend(TripleMomentum(q), curvature, 300)[1] for curvature in (q, 0.3, 1.0)]
    rates = [abs(path[-1] / path[-101]) ** (1 / 100) for path in paths]
    assert rates[0] == pytest.approx(1 - q**0.5)
    assert rates[1] < 1 - q**0.5
    assert rates[2] == pytest.approx(1 - q**0.5)


def test_item_turns_into_triple_momentum_and_never_overflows():
    item, triple = Item(0.1), TripleMomentum(0.1)
    for step in np.random.default_rng(0).normal(size=(2000, 1)):
        item, ours = item.move(step)
        triple, theirs = triple.move(step)
    assert ours == pytest.approx(theirs)


def test_adam_follows_its_formula():
    adam, first = Adam(0.5).move(np.array([2.0, -1e-3]))
    assert first == pytest.approx([0.5, -0.5], rel=1e-4)
    second = adam.move(np.array([1.0, 0.0]))[1]
    mean, square = (0.9 * 2 + 1) / 1.9, (0.999 * 4 + 1) / 1.999
    assert second[0] == pytest.approx(0.5 * mean / square**0.5)


def accelerated(method, accelerator, each_member):
    inversion = start(method)
    settings = inversion.loop.method, inversion.ensemble, 0.1, accelerator, each_member
    inversion.loop.rule = Accelerated.around(*settings)
    return inversion


@pytest.mark.parametrize("each_member", [False, True])
def test_the_move_replaces_the_step_of_the_mean_or_of_each_member(each_member):
    before = start("etki").ask()
    steps = advance(start("etki", dt=0.1, momentum="none"), 1).ask() - before
    moved = advance(accelerated("etki", Adam(0.2), each_member), 1).ask() - before
    length, shared = 0.2 * before.std(axis=0), steps.mean(axis=0)
    expected = length * np.sign(steps) if each_member else steps - shared + length * np.sign(shared)
    np.testing.assert_allclose(moved, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.* model runs failed")
@pytest.mark.parametrize("each_member", [False, True])
@pytest.mark.parametrize("name", ACCELERATORS)
@pytest.mark.filterwarnings("ignore:Do not trust")
def test_each_lowers_the_cost_although_members_fail(name, each_member):
    history = advance(accelerated("eki", ACCELERATORS[name](0.1), each_member), 30, lossy).history
    assert history.failed.sum() > 0
    assert history.cost[-1] < history.cost[0] / 3


@pytest.mark.parametrize("kind, setting", [(Item, 1), (TripleMomentum, 0), (Adam, -1), (Adam, "a")])
def test_an_impossible_setting_is_refused(kind, setting):
    with pytest.raises(ValueError, match="must"):
        kind(setting)


def test_an_experiment_uses_its_accelerator_and_refuses_momentum_beside_it():
    def experiment(**options):
        return tuning.AcceleratedExperiment("exp_sin", "eki", **SETTINGS, **options)

    bold, timid = (experiment(accelerator=Adam(rate), each_member=False) for rate in (1, 1e-3))
    assert bold.run(0, 0).cost.min() < timid.run(0, 0).cost.min() / 3
    with pytest.raises(ValueError, match="momentum"):
        experiment(accelerator=Adam(1), each_member=False, momentum="recursive")


def test_every_accelerator_had_the_same_tuning_budget_and_the_best_attempt_is_chosen():
    attempts = tuning.attempts()
    budgets = Counter((each.problem, each.method, each.name) for each in attempts)
    assert len(budgets) == 3 * 2 * len(ACCELERATORS)
    assert set(budgets.values()) == {8}
    assert all(tuning.best(a.problem, a.method, a.name).score <= a.score for a in attempts)
    with pytest.raises(ValueError, match="not tuned"):
        tuning.best("darcy", "uki", "Adam")
