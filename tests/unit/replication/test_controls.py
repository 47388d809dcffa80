"""The controls of notebook 08 are our momentum with a part switched off, and nothing else."""

import numpy as np
import pytest

from eki_replication.experiments.experiment import Experiment
from eki_replication.studies.controls import CONTROLS, Control, Parts

SETTINGS = {"members": 10, "dt": 0.1, "iterations": 30, "trials": 1}


@pytest.mark.parametrize(
    "parts, momentum",
    [
        (Parts(), "auto"),
        (Parts(boost=False, hold=False, restart=False, each_member=True), "recursive"),
        (Parts(push=False, boost=False, hold=False), "none"),
    ],
)
def test_the_switches_give_the_three_momenta(parts, momentum, monkeypatch):
    monkeypatch.setitem(CONTROLS, "chosen", parts)
    control = Control("exp_sin", "eki", control="chosen", **SETTINGS).run(1, 0)
    built_in = Experiment("exp_sin", "eki", momentum=momentum, **SETTINGS).run(1, 0)
    np.testing.assert_allclose(control.cost, built_in.cost, rtol=1e-6)


def test_uki_is_refused():
    with pytest.raises(ValueError, match="the method of a control"):
        Control("exp_sin", "uki", control="no hold", **SETTINGS)
