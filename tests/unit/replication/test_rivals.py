import numpy as np
import pytest
from cases import advance, start

from eki_replication.studies.contender import RIVALS, Contender


@pytest.mark.parametrize("baseline", ["least_squares", "CMA-ES"])
def test_a_baseline_keeps_to_its_budget_and_improves(baseline):
    settings = dict(members=20, dt=1, momentum="none", iterations=9, trials=1)
    outcome = Contender("lorenz96", "eki", change=baseline, **settings).run(0, 0)
    assert outcome.runs == 180
    assert (np.diff(outcome.cost) <= 0).all()
    assert outcome.final_cost == pytest.approx(outcome.cost[-1])
    assert outcome.cost[-1] < outcome.cost[0]


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.filterwarnings("ignore:Do not trust")
def test_each_rival_fits_the_loop(name, method):
    inversion = start(method)
    inversion.loop.rule = RIVALS[name](inversion.loop.method, inversion.ensemble, 0.1, "recursive")
    costs = advance(inversion, 6).history.cost
    assert costs.min() < costs[0]


@pytest.mark.parametrize("momentum", ["none", "recursive", "auto"])
def test_the_misfit_controller_keeps_the_momentum_and_goes_on_past_a_time_of_one(momentum):
    settings = dict(members=10, dt=1, momentum=momentum, iterations=12, trials=1)
    contender = Contender("exp_sin", "etki", change="misfit controller", **settings)
    trial = contender.draw(0, 0)
    history = contender.start(trial).run(trial.model, 12, vectorized=True)
    assert history.sizes["iteration"] == 12
    assert history.dt.sum() > 1
    assert history.momentum.any() == (momentum != "none")
