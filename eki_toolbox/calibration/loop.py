"""The paper's loop for real models: it runs them, retreats from failures, stops and is saved."""

import os
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from eki import checks
from eki.failures import Evaluation, Failures, UpdateError, warn_of_failures
from eki.methods import Method
from eki_toolbox.calibration import rules
from eki_toolbox.calibration.rules import Settings
from eki_toolbox.calibration.running.attempt import Model
from eki_toolbox.calibration.running.evaluation import Runner
from eki_toolbox.data.observations import Data
from eki_toolbox.extensions.doubts import doubt
from eki_toolbox.stepping.history import Event, Record
from eki_toolbox.stepping.inversion import Inversion, Rule

_RETREATS = 4  # how often in a row `drive` shortens a step that made the whole evaluation fail
FUNCTION = "a function"  # what a checkpoint holds in place of a schedule of the user's own


class Loop(Inversion):
    """What `calibrate` and the three public classes share. It never asks which rule it holds."""

    def __init__(self, settings: Settings, method: Method, rule: Rule, data: Data) -> None:
        super().__init__(rule, data)
        self.settings, self.method, self.data = settings, method, data
        self.call: dict[str, Any] | None = None  # the priors, seed and `regularize` of a fit
        self.doubt: str | None = None  # why the last step's result is not to be trusted
        self._notes: dict[int, dict[str, Any]] = {}

    @property
    def finished(self) -> bool:
        """Whether the rule has come to an end of its own. Most rules have none."""
        return getattr(self.rule, "finished", False)

    @property
    def at_noise_level(self) -> bool:
        """Whether the last evaluation's 2J was at most the number of observations."""
        return bool(self.records) and 2 * self.records[-1].cost <= len(self.data.y)

    @property
    def stopped_at_noise(self) -> bool:
        return bool(self.records) and self.records[-1].event is Event.STOPPED

    @property
    def notes(self) -> dict[str, Any]:
        """Keys of a checkpoint that hold only until the next step, such as the error bars'."""
        return self._notes.get(len(self.records), {})

    def note(self, notes: dict[str, Any], runs: int = 0) -> None:
        """Replace the `notes` by these, which took so many further model runs."""
        self._notes = {len(self.records): notes}
        if runs:
            last = self.records[-1]
            self.records[-1] = last._replace(extra_runs=last.extra_runs + runs)

    def iterate(self, model: Model, iterations: int, vectorized: bool) -> None:
        """Run the model in this process, for so many more iterations."""
        warn_of_failures(self.drive(Runner(model, self.data, vectorized=vectorized), iterations))

    def drive(
        self,
        runner: Runner,
        iterations: int,
        stop_at_noise: bool = False,
        after_step: Callable[[], bool | None] = lambda: None,
        proven: bool = False,
    ) -> list[Failures]:
        """Evaluate and step, and return each evaluation's failures.

        `after_step` is called after each step that stands, and may return True to stop. `proven`
        says that this same model has made a step before.
        """
        iterations = checks.count("iterations", iterations, 0)
        seen: list[Failures] = []
        # A retreat stands only once the model has worked again: it may be the model that broke.
        safe_rule, safe_length, retreats = self.rule, len(self.records), 0
        try:
            for left in reversed(range(iterations)):
                if self.finished or (stop_at_noise and self.at_noise_level):
                    break
                evaluation = runner(self.rule.members, len(self.records))
                may_retreat = retreats < _RETREATS and (left > 0 or proven)
                self.advance(evaluation, may_retreat, stop_at_noise)
                seen.append(evaluation.failures)
                del evaluation  # it may be large
                retreats = retreats + 1 if self.records[-1].event is Event.RETREATED else 0
                if not (retreats and left):
                    safe_rule, safe_length, proven = self.rule, len(self.records), True
                    if after_step():
                        break
        except BaseException as error:
            self.rule = safe_rule
            del self.records[safe_length:]
            if isinstance(error, UpdateError):
                runner.forget_failures()
            raise
        return seen

    @np.errstate(all="ignore")
    def advance(self, evaluation: Evaluation, may_retreat: bool, may_stop: bool = False) -> None:
        """Step, or retreat, or stop at the noise level. The record says which."""
        try:
            rule, record = self.rule.step(evaluation)
        except UpdateError as error:
            if (shorter := self.rule.retreat(evaluation)) is None:
                raise
            if not may_retreat:
                error.add_note("If the step went too far, pass retreat=True to tell.")
                raise
            rule, record = shorter
            record = record._replace(event=Event.RETREATED)
        if may_stop and 2 * record.cost <= len(self.data.y):
            rule, record = self.rule.stop(evaluation)
            record = record._replace(event=Event.STOPPED)
        self.accept(rule, record)
        self.doubt = doubt(self.method, self.records, evaluation, self.finished)

    def state(self) -> dict[str, Any]:
        """All that a checkpoint holds beside the history, under the keys of `storage.keys`."""
        dt, momentum = self.settings.dt, self.settings.momentum
        own = {
            "method": self.settings.method,
            "dt": FUNCTION if callable(dt) else dt,
            "momentum": FUNCTION if callable(momentum) else momentum,
            "calibration": self.call,
            "doubt": self.doubt,
            "events": np.array([record.event for record in self.records], int),
            "extra_runs": np.array([record.extra_runs for record in self.records], int),
        }
        stepping = rules.method_state(self.method) | self.rule.state()
        return own | self.data.state() | stepping | self.notes

    def save(self, path: str | os.PathLike[str]) -> str:
        """Write a checkpoint, and return its checksum."""
        from eki_toolbox.calibration.storage import checkpoint  # xarray is slow to load

        return checkpoint.write(path, self.history, self.state())

    @classmethod
    def restore(cls, state: dict[str, Any], data: Data, **functions: Any) -> Self:
        """From what `checkpoint.read` gives. A `dt` or `momentum` that was a function is given."""
        given = state | {k: each for k, each in functions.items() if each and state[k] == FUNCTION}
        settings = Settings(given["method"], given["dt"], given["momentum"])
        method = rules.restore_method(state, data)
        loop = cls(settings, method, rules.restore(settings, method, state), data)
        loop.call = state.get("calibration")
        loop.doubt = state.get("doubt")
        columns = state["history"] | {
            "event": map(Event, state["events"]),
            "extra_runs": state["extra_runs"],
        }
        for row in zip(*columns.values(), strict=True):
            loop.records.append(Record(**dict(zip(columns, row, strict=True))))
        loop.note({key: state[key] for key in state if key.startswith(("final_", "journal"))})
        return loop
