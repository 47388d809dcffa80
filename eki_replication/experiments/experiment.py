"""One curve of a figure, and how one of its trials is drawn and run."""

import warnings
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

import eki
from eki import checks
from eki.algorithm import algorithm_1
from eki.checks import Array, Schedule, TimeStep
from eki.failures import UpdateError
from eki.methods import METHODS, Update
from eki.noise import Observations
from eki.problems.problem import SETUPS, Problem
from eki.step import Step
from eki_replication.experiments.engine import fingerprint, limits
from eki_replication.experiments.engine.trials import Outcome

PROBLEMS = ("exp_sin", "lorenz96", "darcy")
MOMENTA = (*checks.SCHEDULES, "auto")
_BATCH = 25_000  # model runs of a quick problem, which take a few tenths of a second


class Trial:
    """The random draws of one trial. They follow from the seed and its number alone."""

    def __init__(self, problem: Problem, members: int, seed: int, number: int) -> None:
        streams = np.random.SeedSequence(seed, spawn_key=[number]).spawn(4)
        noise, start, self._phases, self.rng = map(np.random.default_rng, streams)
        self.problem = problem
        self.y = problem.observe(noise)
        self._observations = Observations(self.y, problem.noise_cov)
        self.ensemble = problem.sample(members, start)
        self.runs = self.failed = 0

    def model(self, members: Array) -> Array:
        """G for a whole ensemble. It counts its runs and its failures."""
        outputs = self.problem.forward(members, self._phases)
        self.runs += len(members)
        if not (finite := np.isfinite(outputs)).all():
            self.failed += int(np.sum(~finite.all(axis=1)))
        return outputs

    def misfits(self, outputs: Array) -> Array:
        """Γ^(-1/2) (G − y)."""
        return self._observations.misfits(outputs)

    def outcome(self, costs: Any, estimates: Any, iterations: int) -> Outcome:
        """Pad what a run recorded to its planned length."""
        cost, distance = np.full((2, iterations), np.nan)
        final = np.nan
        if done := len(costs):
            cost[:done] = costs
            distance[:done] = np.hypot.reduce(np.array(estimates) - self.problem.truth, axis=1)
        if done == iterations:
            final = np.sum(self.misfits(self.problem.forward(estimates[-1], self._phases)) ** 2) / 2
        return Outcome(cost, distance, float(final), self.runs, self.failed)


@cache
def _problem(name: str, setup: str) -> Problem:
    return getattr(eki.problems, name)(setup)


@dataclass(frozen=True)
class Experiment:
    """Many trials of one method on one problem. They make one curve of a figure.

    Trials that use a problem or a function of your own are never stored for reuse.

    Args:
        problem: `"exp_sin"`, `"lorenz96"`, `"darcy"`, or the result of `eki.problems.custom`.
        method: `"eki"`, `"etki"`, `"uki"`, or an update function as for `eki.invert`.
        members: The size of the ensemble. UKI ignores it, and has 2 · parameters + 1 members.
        dt: A positive number, a function from j = 1, 2, … to the time step, or `"auto"`.
        momentum: As for `eki.invert`, or `"auto"` for the momentum of this project.
        iterations: The number of updates in each trial.
        trials: How often the run is repeated with new noise and a new first ensemble.
        setup: `"authors"` for the settings of the authors' scripts, or `"text"` for those that
            the paper prints. A problem of your own has only one setup.
    """

    problem: str | Problem
    method: str | Update
    _: KW_ONLY
    members: int
    dt: TimeStep | str
    momentum: Schedule
    iterations: int
    trials: int
    setup: str = "authors"

    problems: ClassVar[tuple[str, ...]] = PROBLEMS

    def __post_init__(self) -> None:
        if callable(self.problem):
            raise ValueError("a function is not yet a problem: see eki.problems.custom")
        if not isinstance(self.problem, Problem):
            checks.choice("problem", self.problem, self.problems)
        if not callable(self.method):
            checks.choice("method", self.method, METHODS)
        if isinstance(self.dt, str) and self.dt != "auto":
            raise ValueError(
                f'the dt of an experiment must be a number, a function or "auto", not {self.dt!r}. '
                'Its trials all have one length, so dt="misfit", which ends by itself, is only for '
                "eki.EKI and eki.ETKI"
            )
        clean: dict[str, Any] = {
            "setup": checks.choice("setup", self.setup, SETUPS),
            "dt": self.dt if isinstance(self.dt, str) else checks.time_step(self.dt),
            "momentum": checks.momentum(self.momentum, MOMENTA),
        } | {name: limits.size(name, getattr(self, name)) for name in limits.MOST}
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        limits.curve(self.trials, self.iterations)
        if callable(self.method) and self._needs_toolbox():
            raise ValueError(
                'an update function cannot be combined with "auto" as dt or momentum. '
                "To put that momentum around your update, use eki.Momentum"
            )

    def _needs_toolbox(self) -> bool:
        """Whether it uses an addition of ours, or a subclass has changed how a run starts."""
        kind = type(self)
        as_here = kind.start is Experiment.start and kind.make_method is Experiment.make_method
        return "auto" in (self.dt, self.momentum) or not as_here

    def modules(self) -> tuple[str, ...]:
        """The modules and folders that hold all code which can change a trial."""
        found = [*fingerprint.CORE, __name__, Outcome.__module__]
        if type(self) is Experiment:
            found += ["eki.problems.problem", f"eki.problems.{self.problem}"]
        else:  # a study may make a problem of its own, or call another study
            found += ["eki.problems", "eki_replication.studies", limits.__name__]
        return (*found, "eki_toolbox") if self._needs_toolbox() else tuple(found)

    def batch(self) -> int:
        """How many trials are sent to a worker, and stored, together."""
        if self.problem not in ("exp_sin", "lorenz96"):  # one trial may take long
            return 1
        return max(_BATCH // (self.iterations * max(self.members, 20)), 1)

    def make_problem(self) -> Problem:
        return _problem(self.problem, self.setup) if isinstance(self.problem, str) else self.problem

    def draw(self, seed: int, number: int) -> Trial:
        """The random draws of one trial: its data `y`, its first `ensemble` and its `model`."""
        return Trial(self.make_problem(), self.members, seed, number)

    def make_method(self) -> Any:
        if callable(self.method):
            raise ValueError("an update function has no class to start: pass it to eki.invert")
        return getattr(eki, self.method.upper())

    def _first(self, trial: Trial) -> Any:
        """The first ensemble, or for UKI the prior's mean and variances."""
        prior = trial.problem.prior_mean, trial.problem.prior_std**2
        return prior if self.method == "uki" else trial.ensemble

    def start(self, trial: Trial) -> Any:
        """An `eki.EKI`, `eki.ETKI` or `eki.UKI` at the start of this trial."""
        first, data = self._first(trial), (trial.y, trial.problem.noise_cov)
        options = {"dt": self.dt, "momentum": self.momentum}
        if self.method == "uki":
            return self.make_method()(*first, *data, **options)
        return self.make_method()(first, *data, seed=trial.rng, **options)

    def _through_the_core(self, trial: Trial) -> tuple[list[float], list[Array], int]:
        """What `eki.invert` does, except that a run which diverges keeps its history."""
        assert not isinstance(self.dt, str)
        data = trial.y, trial.problem.noise_cov
        step = Step(trial.model, self._first(trial), *data, self.method, False, trial.rng)
        with suppress(UpdateError):
            algorithm_1(step.u_0, self.iterations - 1, step, self.dt, self.momentum)
        return step.costs, step.means[1:], sum(each.failed for each in step.failures)

    def _through_the_toolbox(self, trial: Trial) -> tuple[list[float], list[Array], int]:
        inversion = self.start(trial)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* model runs failed")  # the outcome counts them
            try:
                inversion.iterate(trial.model, self.iterations, vectorized=True)
            except UpdateError as error:
                if error.__cause__:  # a fault in the model's code is no divergence
                    raise error.__cause__ from None
        records = inversion.records
        return [r.cost for r in records], [r.mean for r in records], sum(r.failed for r in records)

    @np.errstate(all="ignore")
    def run(self, seed: int, number: int) -> Outcome:
        """Run one trial. It has diverged if no update can be made from some evaluation."""
        trial = self.draw(seed, number)
        route = self._through_the_toolbox if self._needs_toolbox() else self._through_the_core
        costs, estimates, failed = route(trial)
        outcome = trial.outcome(costs, estimates, self.iterations)
        # An output can also fail by being finite but so large that its cost overflows.
        return outcome._replace(failed_members=max(trial.failed, failed))
