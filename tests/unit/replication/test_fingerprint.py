"""A trial's fingerprint covers every file of ours that the trial enters."""

import sys

import pytest

from eki_replication.evidence.authors.truths import AuthorsTruth
from eki_replication.experiments.engine import fingerprint
from eki_replication.experiments.experiment import Experiment
from eki_replication.studies.accelerators import Adam
from eki_replication.studies.contender import Contender
from eki_replication.studies.controls import Control
from eki_replication.studies.hybrids import Hybrid
from eki_replication.studies.truths import OtherTruth
from eki_replication.studies.tuning import AcceleratedExperiment
from eki_replication.studies.unseen import Unseen

SMALL = dict(members=5, dt=0.1, momentum="none", iterations=2, trials=1)
OF_THE_PAPER = [
    Experiment("exp_sin", "eki", **SMALL),
    Experiment("lorenz96", "uki", **SMALL),
    Experiment("darcy", "etki", **SMALL),
    Hybrid("exp_sin", "eki", **SMALL),
    OtherTruth("lorenz96", "eki", truth=1, **SMALL),
    AuthorsTruth("lorenz96", "eki", truth=1, **SMALL),
]
BEYOND = [
    Experiment("exp_sin", "eki", **SMALL | {"momentum": "auto"}),
    Experiment("exp_sin", "eki", **SMALL | {"dt": "auto"}),
    Unseen("blurred signal", "eki", **SMALL),
    Control("exp_sin", "eki", control="no hold", **SMALL | {"momentum": "auto"}),
    AcceleratedExperiment("exp_sin", "eki", accelerator=Adam(0.1), each_member=True, **SMALL),
    *(Contender("hill", "eki", change=name, **SMALL) for name in ("restart", "least_squares")),
]


def entered(experiment):
    found, earlier = set(), sys.getprofile()
    sys.setprofile(lambda frame, *_: found.add(frame.f_globals.get("__name__", "")))
    try:
        experiment.run(0, 0)
    finally:
        sys.setprofile(earlier)
    return {name for name in found if name.startswith(("eki.", "eki_"))}


def covered(experiment):
    own = fingerprint.settings(experiment, fingerprint.read_sources())[1]
    files = fingerprint.read_sources([*experiment.modules(), *own])
    return {name.removesuffix(".__init__") for name in files}


@pytest.mark.parametrize("experiment", OF_THE_PAPER + BEYOND, ids=lambda e: type(e).__name__)
def test_it_covers_all_that_a_trial_runs(experiment):
    experiment.run(0, 0)  # so that the imports are done
    assert "eki.noise" in entered(experiment) <= covered(experiment)


@pytest.mark.parametrize("experiment", OF_THE_PAPER, ids=lambda e: type(e).__name__)
def test_a_trial_of_the_paper_has_nothing_to_do_with_the_toolbox_or_the_pictures(experiment):
    assert not [name for name in covered(experiment) if "toolbox" in name or "pictures" in name]
