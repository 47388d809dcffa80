"""Other truths differ in the truth and the draws alone, and are the same on every machine."""

import numpy as np
import pytest

from eki_replication.experiments.experiment import PROBLEMS, Experiment
from eki_replication.studies.truths import OtherTruth

SETTINGS = {"members": 4, "dt": 0.1, "momentum": "none", "iterations": 2, "trials": 1}


def problem(name, truth, **settings):
    return OtherTruth(name, "eki", truth=truth, **SETTINGS, **settings).make_problem()


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_truth_has_its_own_data_and_leaves_the_papers_alone(name):
    paper = Experiment(name, "eki", **SETTINGS)
    before = paper.draw(0, 0)
    trials = [before, *(OtherTruth(name, "eki", truth=k, **SETTINGS).draw(0, 0) for k in (1, 2))]
    noise = [(t.y - t.problem.forward(t.problem.truth)) / t.problem.noise_cov**0.5 for t in trials]
    assert np.abs(noise).max() < 5
    for each in noise, [t.problem.truth for t in trials], [t.ensemble for t in trials]:
        assert len(np.unique(np.round(each, 3), axis=0)) == 3
    np.testing.assert_array_equal(paper.draw(0, 0).y, before.y)


def test_lorenz_96s_truth_is_the_same_to_the_last_bit():
    assert problem("lorenz96", 1).truth[0].hex() == "0x1.976d45c9b73a1p+1"


def test_exp_sins_truth_is_the_same_curve_in_both_setups():
    found = [problem("exp_sin", 3, setup=setup) for setup in ("authors", "text")]
    np.testing.assert_allclose(*(each.physical(each.truth) for each in found))


def test_darcys_noise_follows_its_truth():
    darcy = problem("darcy", 1)
    assert set(darcy.truth) == {-1.5, 1.5}
    np.testing.assert_allclose(darcy.noise_cov, 0.05**2 * np.ptp(darcy.forward(darcy.truth)))


@pytest.mark.parametrize("truth", [0, -1, 1.5, "1"])
def test_a_truth_is_a_whole_number_from_one(truth):
    with pytest.raises(ValueError, match="truth"):
        problem("exp_sin", truth)
