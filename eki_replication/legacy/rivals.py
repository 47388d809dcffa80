"""The stepping rules that an earlier notebook 08 raced, by the names that a `Contender` takes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

from eki import checks
from eki.checks import Array, Schedule
from eki.failures import Evaluation
from eki.methods import Method
from eki_replication.legacy.nudged import NudgedTrustRegion
from eki_replication.studies.accelerators import Accelerated, Accelerator, Adam, TripleMomentum
from eki_toolbox.calibration.storage.released_momentum import MeanMomentum, Restarted
from eki_toolbox.stepping.history import Record
from eki_toolbox.stepping.inversion import Rule
from eki_toolbox.stepping.scheme import Nesterov

_GROWTH = 1.3
_MOST_GROWTHS = 500  # so that Δt stays finite


class GrowingStep(Nesterov):
    """Δt grows geometrically, where Chada and Tong (2019) use a power of the iteration."""

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        dt = checks.dt_at(self.dt, self.iteration + 1)
        longer = replace(self, dt=dt * _GROWTH ** min(self.iteration, _MOST_GROWTHS))
        after, record = super(GrowingStep, longer).step(evaluation)
        return replace(after, dt=self.dt), record


class GrowingStepOnTheMean(GrowingStep, MeanMomentum):
    """The same, with momentum on the mean alone."""


def _on_the_mean(
    accelerator: Accelerator, method: Method, ensemble: Array, dt: float, momentum: Schedule
) -> Rule:
    return Accelerated.around(method, ensemble, dt, accelerator, each_member=False)


# Each takes the method, the ensemble, Δt and the momentum.
RIVALS: dict[str, Callable[..., Rule]] = {
    "nudge": NudgedTrustRegion.start,
    "growing step": GrowingStep.start,
    "growing step on the mean": GrowingStepOnTheMean.start,
    "restart": Restarted.start,
    "triple momentum": partial(_on_the_mean, TripleMomentum(0.01)),
    "Adam": partial(_on_the_mean, Adam(0.1)),
}
