"""Our momentum with parts switched off, to show which part does what. For EKI and ETKI."""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from eki import checks
from eki.algorithm import coefficient
from eki.checks import Array
from eki.failures import Mask
from eki.updates import Misfit, centre_on_mean
from eki_replication.experiments.experiment import Experiment, Trial
from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.extensions.momentum import (
    RELAXATION,
    AutoMomentum,
    boost,
    in_units_of_spread,
    turned_back,
)


class Parts(NamedTuple):
    push: bool = True  # the mean goes on along its last step
    boost: bool = True
    hold: bool = True
    restart: bool = True
    each_member: bool = False  # the deviations go on along their last step too, as in the paper


CONTROLS = {
    "no push": Parts(push=False),
    "no boost": Parts(boost=False),
    "no hold": Parts(hold=False),
    "no restart": Parts(restart=False),
    "the hold alone": Parts(push=False, boost=False, restart=False),
    "the paper's, with restarts": Parts(boost=False, hold=False, each_member=True),
}


@dataclass(frozen=True)
class PartialMomentum(AutoMomentum):
    """`our_nudge`, with a switch on each term."""

    parts: Parts = Parts()

    def nudged(self, ensemble: Array, misfit: Misfit, ok: Mask) -> tuple[Self, float]:
        seen = self.members[ok]
        update, collapse = centre_on_mean(ensemble[ok] - seen)
        step, own_steps = centre_on_mean(ensemble[ok] - self.ensemble[ok])
        nudge = (seen - self.ensemble[ok]).mean(axis=0)
        last_update = np.zeros_like(update) if self.last_update is None else self.last_update
        now, pushed, before = in_units_of_spread(np.array([update, nudge, last_update]), seen)

        momentum = copy(self.momentum)
        momentum.ensemble = ensemble
        momentum.j = 1 if self.parts.restart and turned_back(now, pushed) else momentum.j + 1
        weight = coefficient("recursive", momentum.j)
        members = ensemble.copy()
        members[ok] += weight * (
            self.parts.push * step
            + self.parts.boost * boost(now, before) * update
            - self.parts.hold * RELAXATION * collapse
            + self.parts.each_member * own_steps
        )
        return replace(self, momentum=momentum, members=members, last_update=update), weight


@dataclass(frozen=True, kw_only=True)
class Control(Experiment):
    """An experiment with one of the `CONTROLS` in place of our momentum."""

    control: str
    momentum: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("control", self.control, CONTROLS)
        checks.choice("the method of a control", self.method, ["eki", "etki"])
        checks.choice("the momentum of a control", self.momentum, ["auto"])

    def start(self, trial: Trial) -> Inversion:
        inversion = super().start(trial)
        whole = inversion.loop.rule
        inversion.loop.rule = PartialMomentum(**vars(whole), parts=CONTROLS[self.control])
        return inversion
