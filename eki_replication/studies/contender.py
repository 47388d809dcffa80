"""An experiment beyond the paper: a changed method or an outside one, on any problem."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from eki import checks
from eki.checks import Array, Schedule
from eki.methods import Method
from eki.problems.problem import Problem
from eki_replication.experiments.experiment import PROBLEMS, Experiment, Outcome, Trial
from eki_replication.legacy import rivals
from eki_replication.legacy.baselines import BASELINES, run_baseline
from eki_replication.studies.curve_fits import HELD_OUT, TUNING, CurveFit
from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.extensions.misfit import MisfitController
from eki_toolbox.extensions.momentum import rule_for
from eki_toolbox.stepping.inversion import Rule

CURVES = (*TUNING, *HELD_OUT)


def _endless_misfit(method: Method, ensemble: Array, dt: float, momentum: Schedule) -> Rule:
    """dt="misfit", but it goes on past a total time of 1 and shortens no step to land there."""
    return MisfitController(rule_for(momentum).start(method, ensemble, dt, momentum), end=inf)


RIVALS: dict[str, Callable[..., Rule]] = rivals.RIVALS | {"misfit controller": _endless_misfit}


@dataclass(frozen=True, kw_only=True)
class Contender(Experiment):
    """`change` names a rival, an ablation or a baseline. `width` is a curve fit's prior width."""

    change: str = "none"
    width: float = 0.3

    problems = (*PROBLEMS, *CURVES)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("change", self.change, ["none", *RIVALS, *BASELINES])
        if self.change in BASELINES:  # they use none of these, so one stored trial serves all
            for name, value in ("method", "eki"), ("dt", 1.0), ("momentum", "none"):
                object.__setattr__(self, name, value)

    def modules(self) -> tuple[str, ...]:
        return *super().modules(), "eki_replication.legacy"

    def make_problem(self) -> Problem:
        if isinstance(self.problem, str) and self.problem in CURVES:
            return CurveFit(self.problem, self.width)
        return super().make_problem()

    def start(self, trial: Trial) -> Inversion:
        inversion = super().start(trial)
        if rival := RIVALS.get(self.change):
            inversion.loop.rule = rival(
                inversion.loop.method, inversion.ensemble, self.dt, self.momentum
            )
        return inversion

    def run(self, seed: int, number: int) -> Outcome:
        if self.change not in BASELINES:
            return super().run(seed, number)
        return run_baseline(self.change, self.draw(seed, number), self.members, self.iterations)
