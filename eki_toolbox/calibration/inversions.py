"""`eki.EKI`, `eki.ETKI` and `eki.UKI`: the loop as users see it, with every argument checked."""

import os
import warnings
from concurrent.futures import Executor
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from eki import checks
from eki.checks import Array, Schedule, TimeStep
from eki.failures import warn_of_failures
from eki.linalg import covariance_root
from eki.methods import EnsembleMethod, Method, Unscented
from eki.updates import sigma_points
from eki_toolbox.calibration import localizing, rules
from eki_toolbox.calibration.loop import FUNCTION, Loop
from eki_toolbox.calibration.rules import Settings
from eki_toolbox.calibration.running.attempt import Model
from eki_toolbox.calibration.running.evaluation import Runner, compare
from eki_toolbox.data.forms import read
from eki_toolbox.data.observations import Data
from eki_toolbox.data.starts import read_ensemble, read_gaussian
from eki_toolbox.extensions.distance import Localization

if TYPE_CHECKING:
    import xarray as xr

# Names that an inversion once had, and that still lead to its loop.
_OF_THE_LOOP = {"rule", "method", "records", "data", "observations"}
_OF_THE_LOOP |= {"iterate", "drive", "state", "accept", "compare"}


class _Default(str):
    """A default value, which `is` tells from the same text as a user writes it."""


_RECURSIVE = _Default("recursive")
_GOING_ON = (
    'the steps of dt="misfit" have summed to 1, so the data have been used in full. Going on fits '
    "the noise, and shrinks the spread below the true uncertainty. Stop when `finished` is True"
)


class CheckedInversion:
    """What the three classes share."""

    _went_on = False  # whether `tell` has warned of going on after the end

    def __init__(
        self, name: str, method: Method, start: Array, data: Data, dt: Any, momentum: Any
    ) -> None:
        settings = Settings.checked(name, dt, momentum)
        if momentum is not _RECURSIVE:
            settings.warn_of_momentum()
        checks.warn_if_equal(start)
        self._loop = Loop(settings, method, rules.start(settings, method, start), data)

    def ask(self) -> Array:
        """The members to run the model on, as (members, parameters). The same until `tell`."""
        return self.loop.ask()

    def tell(self, outputs: Any, *, retreat: bool = False) -> None:
        """Update from the model's outputs. If too many members failed, raise `eki.UpdateError`.

        An error leaves the inversion as it was.

        outputs: (members, outputs), or a list with an output for each member, or y's form with
            one more axis. NaN marks a member that failed.
        retreat: with dt="auto", answer too many failures with a shorter step, and no error.
        """
        loop = self.loop
        if (retreat := checks.flag("retreat", retreat)) and not loop.settings.automatic:
            checks.warn('retreat=True is ignored, because only dt="auto" can shorten a step')
        rows = loop.data.align_rows("outputs", *read("outputs", outputs), len(loop.rule.members))
        if loop.finished and not self._went_on:
            checks.warn(_GOING_ON)
            self._went_on = True
        evaluation, before, doubt = compare(loop.data, rows, {}), loop.rule, loop.doubt
        loop.advance(evaluation, retreat)
        try:
            warn_of_failures([evaluation.failures])
            if loop.doubt and not doubt:
                warnings.warn(loop.doubt, RuntimeWarning, stacklevel=2)
        except RuntimeWarning:  # the user has made warnings errors
            loop.rule, loop.doubt = before, doubt
            loop.records.pop()
            raise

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

        model: maps one member to its outputs. A member for which it raises counts as failed.
        vectorized: the model maps the whole ensemble to (members, outputs) in one call.
        executor: a `concurrent.futures` executor on which to run the members.
        stop_at_noise: end, with no further update, once 2J is at most the number of observations.
        jobs: run the members on so many worker processes, where a run that crashes fails alone.
        timeout: the seconds after which a model run is ended, and counts as failed.
        """
        vectorized = checks.flag("vectorized", vectorized)
        stop_at_noise = checks.flag("stop_at_noise", stop_at_noise)
        where: dict[str, Any] = {"executor": executor, "jobs": jobs, "timeout": timeout}
        with Runner(model, self.loop.data, vectorized=vectorized, **where) as runner:
            warn_of_failures(self.loop.drive(runner, iterations, stop_at_noise))
        if self.loop.doubt:
            warnings.warn(self.loop.doubt, RuntimeWarning, stacklevel=2)
        return self.history

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF checkpoint to `path`, from which `eki.load` continues to the bit."""
        self.loop.save(path)

    @property
    def mean(self) -> Array:
        """The estimate of the parameters."""
        return self.loop.mean

    @property
    def ensemble(self) -> Array:
        """The members after the last update, before the nudge."""
        return self.loop.ensemble

    @property
    def history(self) -> "xr.Dataset":
        """`cost`, `mean`, `failed`, `dt`, `momentum` and `runs` for each iteration."""
        return self.loop.history

    @property
    def finished(self) -> bool:
        """Whether the steps of dt="misfit" have summed to 1. With any other dt it stays False."""
        return self.loop.finished

    @property
    def dt(self) -> TimeStep | str:
        """The time step, as it was given. For another one, start a new inversion."""
        return self.loop.settings.dt

    @property
    def momentum(self) -> Schedule:
        """The momentum, as it was given. For another one, start a new inversion."""
        return self.loop.settings.momentum

    @property
    def loop(self) -> Loop:
        """The machinery inside, where a researcher can try another `rule`. It may change."""
        return self._loop

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_LOOP:
            return getattr(self.loop, name)
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("rule", "records"):
            setattr(self.loop, name, value)
            return
        super().__setattr__(name, value)
        if type(self) in CLASSES.values() and not (name[:1] == "_" or hasattr(type(self), name)):
            checks.warn(f"assigning {name} does not change the run: start a new inversion")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy, even a shallow one, gets a loop of its own."""
        self.__dict__.update(state)
        self._loop = copy(self._loop)
        self._loop.records = list(self._loop.records)

    def __repr__(self) -> str:
        members, parameters = self.loop.rule.members.shape
        return (
            f"<{type(self).__name__}: {members} members, {parameters} parameters, "
            f"dt={self.dt!r}, momentum={self.momentum!r}, {len(self.loop.records)} iterations>"
        )


class _FromEnsemble(CheckedInversion):
    _name: str

    def __init__(
        self,
        ensemble: ArrayLike,
        y: Any,
        noise_cov: Any,
        *,
        dt: TimeStep | str = 1.0,
        momentum: Schedule | None = _RECURSIVE,
        seed: int | np.random.Generator | None = None,
        localization: Localization | str | None = None,
        inflation: float = 1.0,
    ) -> None:
        members, rows, columns = read_ensemble(ensemble)
        plain = EnsembleMethod(self._name == "etki", int(checks.generator(seed).integers(2**63)))
        if isinstance(dt, str) and dt == "auto":
            localizing.refuse(localization, inflation, 'dt="auto"')
        data = Data.read(y, noise_cov)
        data.members = rows
        method = localizing.extended(plain, localization, inflation, columns, data)
        super().__init__(self._name, method, members, data, dt, momentum)


class EKI(_FromEnsemble):
    """Ensemble Kalman inversion with Nesterov momentum: the paper's Algorithm 1.

    >>> ensemble = np.random.default_rng(0).normal(size=(10, 2))
    >>> inversion = EKI(ensemble, y=[3.0, 1.0], noise_cov=1e-4)
    >>> for _ in range(10):
    ...     a, b = inversion.ask().T
    ...     inversion.tell(np.column_stack([a + b, a - b]))
    >>> inversion.mean.round(2)
    array([2., 1.])

    ensemble: the first members, as (members, parameters).
    y: the observations. They may have any shape, labels and gaps: see docs/data.md.
    noise_cov: the variance of their noise, or a variance for each, or a covariance matrix.
    dt: the time step. It is a positive number, or a function from j = 1, 2, … to Δtⱼ, or "auto"
        for a trust-region search for the best fit, or "misfit" for steps that follow the misfit
        and end when they sum to 1.
    momentum: "none", the paper's "original" or "recursive", a constant in [0, 1), a function
        from j = 1, 2, … to λⱼ, or "auto" for ours. dt="auto" uses none.
    seed: a whole number or a Generator. It matters only when failed members are redrawn.
    localization: for more parameters than members, an `eki.Localization`, or "correlation", which
        needs no coordinates. See docs/localization.md.
    inflation: a number of at least 1, which multiplies the deviations after each update.
    """

    _name = "eki"


class ETKI(_FromEnsemble):
    """Ensemble transform Kalman inversion: the paper's Algorithm 2.

    It differs from `EKI` only in how the spread shrinks. `help(eki.EKI)` describes the arguments:
    ensemble, y, noise_cov, dt, momentum, seed, localization and inflation.
    """

    _name = "etki"


class UKI(CheckedInversion):
    """Unscented Kalman inversion: the paper's Algorithm 3, on 2 · parameters + 1 sigma points.

    mean: the first estimate of the parameters.
    cov: its variance, or variances, or a covariance matrix, which may be semidefinite. If both
        have labels, they are paired by label.
    y, noise_cov, dt, momentum: as for `EKI`, but dt cannot be "misfit".
    alpha: a number in (0, 1]. Below 1 it pulls each step back towards `mean`.
    localization, inflation: UKI has neither, and refuses any value but the default.
    """

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        y: Any,
        noise_cov: Any,
        *,
        dt: TimeStep | str = 1.0,
        momentum: Schedule | None = _RECURSIVE,
        alpha: float = 1.0,
        localization: None = None,
        inflation: float = 1.0,
    ) -> None:
        localizing.refuse(localization, inflation, "UKI")
        mean, cov = read_gaussian(mean, cov)
        root = covariance_root("cov", cov)
        if not (checks.is_number(alpha) and 0 < alpha <= 1):
            raise ValueError(f"alpha must be a number in (0, 1], not {alpha!r}")
        rules.refuse_misfit(dt, "UKI")
        method = Unscented(mean, np.ascontiguousarray(root), float(alpha))
        data = Data.read(y, noise_cov)
        super().__init__("uki", method, sigma_points(mean, root), data, dt, momentum)
        if self.dt == "auto" and alpha != 1:
            raise ValueError('alpha must be 1 with dt="auto", which makes no prediction step')


CLASSES: dict[str, type[CheckedInversion]] = {"eki": EKI, "etki": ETKI, "uki": UKI}


def load(
    path: str | os.PathLike[str], *, momentum: Schedule | None = None, dt: TimeStep | None = None
) -> CheckedInversion:
    """The inversion that `save` wrote to `path`. Pass a `momentum` or `dt` that was a function."""
    from eki_toolbox.calibration.storage import checkpoint  # xarray is slow to load

    state, given = checkpoint.read(path), {"dt": dt, "momentum": momentum}
    if state["dt"] == "auto":
        Settings.checked(state["method"], "auto", given.pop("momentum")).warn_of_momentum()
    for name, value in given.items():
        if state[name] == FUNCTION and not callable(value):
            raise ValueError(
                f"this checkpoint's {name} was a function, which a file cannot hold: "
                f"pass the same one again, as in eki.load(path, {name}=schedule)"
            )
        if state[name] != FUNCTION and value is not None:
            raise ValueError(f"this checkpoint has {name}={state[name]!r}: pass no other")
    inversion = object.__new__(CLASSES[state["method"]])
    inversion.__setstate__({"_loop": Loop.restore(state, Data.restore(state), **given)})
    return inversion
