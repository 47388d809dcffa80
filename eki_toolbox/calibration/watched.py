"""The paper's rule inside `calibrate`, which needs the priors' penalty and the last slopes."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from eki.checks import Array
from eki.failures import Evaluation
from eki_toolbox.calibration.automatic.coordinates import Coordinates
from eki_toolbox.calibration.automatic.jacobian import LinearModel
from eki_toolbox.calibration.automatic.probes import read_cloud
from eki_toolbox.calibration.automatic.proposal import Subproblem
from eki_toolbox.stepping.history import Record
from eki_toolbox.stepping.scheme import Around, Nesterov


@dataclass(frozen=True)
class Watched(Around):
    """Steps as `inner` does, and keeps the last members that worked, with their misfits."""

    regularize: bool
    last_members: Array | None = None
    last_misfits: Array | None = None
    coordinates: Coordinates = field(kw_only=True)

    # The paper's rule never runs the model at its estimate, judges no step and makes no audit.
    outputs = None
    stalled = rough = False

    def linear_model(self) -> LinearModel | None:
        """The last evaluation's outputs, regressed on its members."""
        if self.last_members is None or self.last_misfits is None:
            return None
        sample = read_cloud(self.coordinates.points(self.last_members), self.last_misfits)
        return LinearModel.first(sample)

    @property
    def converged(self) -> bool:
        model = self.linear_model()
        return bool(model and Subproblem.of(model, self.coordinates.box, self.regularize).settled())

    def _penalized(self, evaluation: Evaluation) -> Evaluation:
        """Every prior is standard normal, so its penalty is one more misfit: the member itself."""
        if not self.regularize:
            return evaluation
        return evaluation._replace(misfits=np.hstack([evaluation.misfits, self.members]))

    def _after(self, evaluation: Evaluation, rule: Nesterov, record: Record) -> tuple[Self, Record]:
        ok = evaluation.failures.ok
        members, misfits = self.members[ok], evaluation.misfits[ok]
        return replace(self, inner=rule, last_members=members, last_misfits=misfits), record

    def step(self, evaluation: Evaluation) -> tuple[Self, Record]:
        return self._after(evaluation, *self.inner.step(self._penalized(evaluation)))

    def stop(self, evaluation: Evaluation) -> tuple[Self, Record]:
        return self._after(evaluation, *self.inner.stop(self._penalized(evaluation)))

    def state(self) -> dict[str, Any]:
        seen = {"last_members": self.last_members, "last_misfits": self.last_misfits}
        return self.inner.state() | seen
