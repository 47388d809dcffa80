"""The paper's loop for real models: it runs them, retreats from failures, stops and is saved."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from eki import checks
from eki.checks import Array, Schedule, TimeStep
from eki.failures import Evaluation, Failures, UpdateError, require_finite, warn_of_failures
from eki.methods import Method
from eki_toolbox.calibration import rules
from eki_toolbox.calibration.repeats import Told
from eki_toolbox.calibration.rules import Settings
from eki_toolbox.calibration.running.attempt import Model
from eki_toolbox.calibration.running.evaluation import Runner, compare
from eki_toolbox.data.forms import read
from eki_toolbox.data.observations import Data
from eki_toolbox.extensions.doubts import doubt
from eki_toolbox.stepping.history import Event, Record, history_dataset
from eki_toolbox.stepping.inversion import Rule

if TYPE_CHECKING:
    import xarray as xr

_RETREATS = 4  # how often in a row `drive` shortens a step that made the whole evaluation fail
_READ_ONLY = {"settings": "_settings", "method": "_method", "data": "_data"}
_READ_ONLY["observations"] = "_data"  # its name in an earlier release
_PUBLIC = "ask tell run save mean ensemble history finished dt momentum loop"
_GOING_ON = (
    'the steps of dt="misfit" have summed to 1, so the data have been used in full. Going on fits '
    "the noise, and shrinks the spread below the true uncertainty. Stop when `finished` is True"
)


class Inversion:
    """What `calibrate` and the three public classes share. It holds one stepping rule."""

    _doubt: str | None = None  # why the last step's result is not to be trusted
    _doubted = _went_on = False  # whether `tell` has given these two warnings

    def __init__(
        self, settings: Settings, method: Method, rule: Rule, data: Data, call: dict | None = None
    ) -> None:
        self._settings, self._method, self._data = settings, method, data
        self._call = call  # the priors, seed and `regularize` of a fit
        self._notes: dict[int, dict[str, Any]] = {}
        self._told = Told()
        self.rule = rule
        self.records: list[Record] = []

    def ask(self) -> Array:
        """The members to run the model on, as (members, parameters). The same until `tell`."""
        return self.rule.members.copy()

    def tell(self, outputs: Any, *, retreat: bool = False) -> None:
        """Make one update from the model's outputs. An error leaves the inversion as it was.

        Outputs that it has had before are refused, as when a cell or a batch job is run again.
        If too many members failed, it raises `eki.UpdateError`.

        Args:
            outputs: An array of shape (members, outputs), or a list with an output for each
                member, or y's form with one more axis. NaN marks a member that failed.
            retreat: With `dt="auto"`, answer too many failures with a shorter step, and no error.
        """
        if (retreat := checks.flag("retreat", retreat)) and not self._settings.automatic:
            checks.warn('retreat=True is ignored, because only dt="auto" can shorten a step')
        rows = self._data.align_rows("outputs", *read("outputs", outputs), len(self.rule.members))
        evaluation, before = self.compare(rows), self._mark()
        key, sample = self._told.entry(self.rule.members, evaluation, self._data.observed)
        if self.finished and not self._went_on:
            checks.warn(_GOING_ON)
            self._went_on = True
        self._advance(evaluation, retreat)
        try:
            warn_of_failures([evaluation.failures])
            if self._doubt and not self._doubted:
                checks.warn(self._doubt, RuntimeWarning)
        except RuntimeWarning:  # the user has made warnings errors
            self._go_back(*before)
            raise
        self._told[key] = sample
        self._doubted = bool(self._doubt) or (self._doubted and not self.at_noise_level)

    def run(
        self,
        model: Model,
        iterations: int,
        vectorized: bool = False,
        executor: Executor | None = None,
        *,
        stop_at_noise: bool = False,
        jobs: int | None = None,
        timeout: float | None = None,
    ) -> "xr.Dataset":
        """Ask and tell, until `iterations` more are done or it has `finished`. Return the history.

        Args:
            model: A function from one member to its outputs. If it raises, that member has failed.
            iterations: How many more updates to make.
            vectorized: The model maps the whole ensemble to (members, outputs) in one call.
            executor: A `concurrent.futures` executor on which to run the members.
            stop_at_noise: Stop once twice the cost is at most the number of observations.
            jobs: Run the members on so many worker processes, where a run that crashes fails alone.
            timeout: The seconds after which a model run is ended, and counts as failed.
        """
        iterations = checks.count("iterations", iterations, 0)
        vectorized = checks.flag("vectorized", vectorized)
        stop_at_noise = checks.flag("stop_at_noise", stop_at_noise)
        where: dict[str, Any] = {"executor": executor, "jobs": jobs, "timeout": timeout}
        with Runner(model, self._data, vectorized=vectorized, **where) as runner:
            warn_of_failures(self.drive(runner, iterations, stop_at_noise))
        if self._doubt:
            checks.warn(self._doubt, RuntimeWarning)
        return self.history

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF checkpoint to `path`, from which `eki.load` continues to the bit."""
        from eki_toolbox.calibration.storage import checkpoint  # xarray is slow to load

        checkpoint.write(path, self.history, self.state())

    @property
    def mean(self) -> Array:
        """The estimate of the parameters."""
        return self.rule.mean.copy()

    @property
    def ensemble(self) -> Array:
        """A copy of the members after the last update, before the nudge."""
        return self.rule.ensemble.copy()

    @property
    def history(self) -> "xr.Dataset":
        """An xarray dataset with `cost`, `mean`, `failed`, `dt`, `momentum` and `runs`.

        Each has an entry for each `iteration`. The `cost` is that of the members' mean output, or
        with UKI of the central member's. The `mean` is the estimate after the update, so it is one
        step ahead of the cost. With `dt="auto"` the cost is that of the point which was tried, and
        the mean is the best point so far. `runs` counts the model runs so far.
        """
        return history_dataset(self.records, *self.rule.members.shape)

    @property
    def finished(self) -> bool:
        """Whether the steps of `dt="misfit"` have summed to 1. With any other dt it stays False."""
        return getattr(self.rule, "finished", False)

    @property
    def dt(self) -> TimeStep | str:
        """The time step. For another one, start a new inversion from `ensemble`."""
        return self._settings.dt

    @property
    def momentum(self) -> Schedule:
        """The momentum. For another one, start a new inversion from `ensemble`."""
        return self._settings.momentum

    @property
    def loop(self) -> Self:
        """The inversion itself. A researcher can try another `loop.rule`, which may change."""
        return self

    # The rest serves `calibrate` and the experiments, and may change.

    @property
    def at_noise_level(self) -> bool:
        """Whether the last evaluation's 2J was at most the number of observations."""
        return bool(self.records) and 2 * self.records[-1].cost <= len(self._data.y)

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
        """Run the model in this process, for so many more iterations. It does not judge the fit."""
        warn_of_failures(self.drive(Runner(model, self._data, vectorized=vectorized), iterations))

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
        seen: list[Failures] = []
        # A retreat stands only once the model has worked again: it may be the model that broke.
        safe, retreats = self._mark(), 0
        try:
            for left in reversed(range(iterations)):
                if self.finished or (stop_at_noise and self.at_noise_level):
                    break
                evaluation = runner(self.rule.members, len(self.records))
                may_retreat = retreats < _RETREATS and (left > 0 or proven)
                self._advance(evaluation, may_retreat, stop_at_noise)
                seen.append(evaluation.failures)
                del evaluation  # it may be large
                retreats = retreats + 1 if self.records[-1].event is Event.RETREATED else 0
                if not (retreats and left):
                    safe, proven = self._mark(), True
                    if after_step():
                        break
        except BaseException as error:
            self._go_back(*safe)
            if isinstance(error, UpdateError):
                runner.forget_failures()
            raise
        return seen

    def compare(self, outputs: Array) -> Evaluation:
        return compare(self._data, outputs, {})

    @np.errstate(all="ignore")
    def _advance(self, evaluation: Evaluation, may_retreat: bool, may_stop: bool = False) -> None:
        """Step, or retreat, or stop at the noise level. The record says which."""
        try:
            rule, record = self.rule.step(evaluation)
        except UpdateError as error:
            retreat = getattr(self.rule, "retreat", None)
            if not (retreat and (shorter := retreat(evaluation))):
                raise
            if not may_retreat:
                error.add_note("If the step went too far, pass retreat=True to tell.")
                raise
            rule, record = shorter[0], shorter[1]._replace(event=Event.RETREATED)
        if may_stop and 2 * record.cost <= len(self._data.y):
            rule, record = self.rule.stop(evaluation)
            record = record._replace(event=Event.STOPPED)
        self.accept(rule, record)
        if record.event is not Event.RETREATED:
            automatic = self._settings.automatic
            self._doubt = doubt(self._method, self.records, evaluation, self.finished, automatic)

    def accept(self, rule: Rule, record: Record) -> None:
        require_finite(rule.members)
        self.rule = rule
        self.records.append(record)

    def _mark(self) -> tuple[Rule, int, str | None]:
        return self.rule, len(self.records), self._doubt

    def _go_back(self, rule: Rule, iterations: int, doubt: str | None) -> None:
        self.rule, self._doubt = rule, doubt
        del self.records[iterations:]

    def state(self) -> dict[str, Any]:
        """All that a checkpoint holds beside the history, under the keys of `storage.keys`."""
        own = {
            "calibration": self._call,
            "doubt": self._doubt,
            "events": np.array([record.event for record in self.records], int),
            "extra_runs": np.array([record.extra_runs for record in self.records], int),
        }
        stepping = self._settings.state() | rules.method_state(self._method) | self.rule.state()
        return own | self._data.state() | stepping | self._told.state() | self.notes

    @classmethod
    def restore(cls, state: dict[str, Any], data: Data, **functions: Any) -> Self:
        """From what `checkpoint.read` gives. A `dt` or `momentum` that was a function is given."""
        settings, method = Settings.restore(state, functions), rules.restore_method(state, data)
        rule, self = rules.restore(settings, method, state), object.__new__(cls)
        Inversion.__init__(self, settings, method, rule, data, state.get("calibration"))
        self._doubt, self._told = state.get("doubt"), Told.restore(state)
        columns = [*state["history"].values(), map(Event, state["events"]), state["extra_runs"]]
        self.records = [Record(*row) for row in zip(*columns, strict=True)]
        self.note({key: state[key] for key in state if key.startswith(("final_", "journal"))})
        return self

    def __getattr__(self, name: str) -> Any:
        return super().__getattribute__(_READ_ONLY.get(name, name))

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        known = name[:1] == "_" or name in ("rule", "records") or hasattr(type(self), name)
        if not known and type(self).__module__.startswith(__package__):  # and not a user's subclass
            checks.warn(f"assigning {name} does not change the run: start a new inversion")

    def __dir__(self) -> list[str]:
        """Tab completion offers what users may rely on, and what a subclass of theirs adds."""
        machinery = {*vars(Inversion), "rule", "records"} - set(_PUBLIC.split())
        return [name for name in super().__dir__() if name not in machinery]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy, even a shallow one, gets a history of its own."""
        vars(self).update(state, records=list(state["records"]), _told=Told(state["_told"]))

    def __repr__(self) -> str:
        members, parameters = self.rule.members.shape
        return (
            f"<{type(self).__name__}: {members} members, {parameters} parameters, "
            f"dt={self.dt!r}, momentum={self.momentum!r}, {len(self.records)} iterations>"
        )
