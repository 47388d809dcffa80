"""`calibrate`: fit named, bounded parameters in one call."""

import os
import sys
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eki import checks
from eki.checks import Array, Schedule
from eki.methods import METHODS, EnsembleMethod, Method, Unscented
from eki.updates import sigma_points
from eki_toolbox.calibration import conclusion, rules
from eki_toolbox.calibration.automatic.coordinates import Coordinates
from eki_toolbox.calibration.error_bars import require_room
from eki_toolbox.calibration.fit import Calibration
from eki_toolbox.calibration.loop import Inversion
from eki_toolbox.calibration.parameters import Parameters
from eki_toolbox.calibration.priors import Prior
from eki_toolbox.calibration.rules import Settings
from eki_toolbox.calibration.running.attempt import Model
from eki_toolbox.calibration.running.evaluation import Runner
from eki_toolbox.calibration.running.progress import Progress
from eki_toolbox.data.observations import Data


def _settings(method: Any, dt: Any, momentum: Any) -> Settings:
    settings = Settings.checked(checks.choice("method", method, METHODS), dt, momentum, fit=True)
    if settings.automatic and method != "etki":
        but = ", but for its number of members" if method == "uki" else ""
        checks.warn(
            f'method={method!r} is ignored{but}, because dt="auto" has its own way of stepping. '
            "To use it, give dt a number"
        )
    return settings


def _sizes(settings: Settings, size: int, members: int | None) -> list[int]:
    """The number of members, and then any other that a checkpoint of this call may have."""
    sigma, automatic, constant = 2 * size + 1, size + 2, min(3 * size + 4, size + 24)
    if settings.method == "uki" and members not in (None, sigma):
        raise ValueError(f"members must be left out for UKI, which uses {sigma} here")
    if members is not None:
        return [checks.count("members", members, 2)]
    if settings.automatic:  # format 1 had the constant step's number
        return [sigma if settings.method == "uki" else automatic, automatic, sigma, constant]
    return [sigma if settings.method == "uki" else constant]


def _start(method: str, size: int, members: int, seed: Any) -> tuple[Method, Array]:
    """The method and its first members, in coordinates where every prior is standard normal."""
    rng = checks.generator(seed)
    if method == "uki":
        mean, root = np.zeros(size), np.eye(size)
        return Unscented(mean, root, 1.0), sigma_points(mean, root)
    draws = rng.standard_normal((members, size))
    draws -= draws.mean(axis=0)
    if members > size:  # give the sample exactly the priors' covariance too
        left, _, right = np.linalg.svd(draws, full_matrices=False)
        draws = np.sqrt(members - 1) * left @ right
    return EnsembleMethod(method == "etki", int(rng.integers(2**63))), draws


def calibrate(
    model: Model,
    priors: Mapping[str, Prior | float | np.ndarray],
    y: Any,
    noise_cov: Any,
    *,
    members: int | None = None,
    iterations: int = 30,
    seed: int | np.random.Generator | None = None,
    method: str = "etki",
    dt: float | str = "auto",
    momentum: Schedule | None = "auto",
    vectorized: bool = False,
    executor: Executor | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    regularize: bool = False,
    stop_when_converged: bool = False,
    stop_at_noise: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    error_bars: bool = True,
) -> Calibration:
    """Find the parameters for which `model(**parameters)` best fits `y`, by least squares.

    It returns a `Calibration`. Print that for the error bars, and for whether to trust the fit.
    A fit that has not converged raises one warning, which says why. Below, d counts the numbers
    that are free to change. It must be below 10,000, and d × d matrices must fit in the memory.

    Args:
        model: A function that takes the parameters by name, and returns outputs to compare with y.
        priors: An `eki.Prior` for each name, which gives the start, the scale and the bounds.
            A number or a NumPy array in its place is held fixed.
        y: The observations. They may have any shape, labels and gaps: see docs/data.md.
        noise_cov: The variance of their noise, or a variance for each, or a covariance matrix.
        members: The model runs in one iteration. The default is d + 2, or with a constant `dt` the
            smaller of 3d + 4 and d + 24. UKI has 2d + 1.
        iterations: How many to make in all, counting those in a checkpoint.
        seed: A whole number or a Generator, for the members of EKI and ETKI with a constant `dt`.
            The other rules draw nothing, and always repeat themselves.
        method: `"eki"`, `"etki"` or `"uki"`. It chooses the update of a constant `dt`.
        dt: `"auto"` for our trust-region search, or a positive number for the paper's time step.
        momentum: The momentum of a constant `dt`, as for `eki.EKI`.
        vectorized: The model gets every parameter, even a fixed one, with a first axis of members.
            It returns an array of shape (members, outputs).
        executor: A `concurrent.futures` executor on which to run the members.
        jobs: Run the members on so many worker processes, where a run that crashes fails alone.
        timeout: The seconds after which a model run is ended, and counts as failed.
        regularize: Count the priors in the cost too. Each parameter adds ½z², where z is the
            standard normal variable behind its prior. Use it if there are about as many
            parameters as observations, since the best fit then follows the noise.
        stop_when_converged: Stop as soon as no step lowers the cost.
        stop_at_noise: Stop as soon as twice the cost is at most the number of observations.
        checkpoint: A file that keeps every model run. The same call resumes from it.
        progress: Show a progress bar, and then how the fit ended.
        error_bars: Allow about d more model runs at the end, where the error bars need them.
            With False, such error bars are NaN. With a constant `dt`, so is the cost.

    >>> import eki
    >>> priors = {"rate": eki.Prior(mean=2, std=0.5, lower=0)}
    >>> fit = eki.calibrate(lambda rate: [rate, rate**2], priors, [3, 9], 0.01, progress=False)
    >>> round(fit.estimate["rate"], 6), round(fit.std["rate"], 3)
    (3.0, 0.016)
    """
    if not callable(model):
        raise ValueError(f"model must be a function, not {model!r}")
    iterations = checks.count("iterations", iterations, 0)
    vectorized = checks.flag("vectorized", vectorized)
    regularize = checks.flag("regularize", regularize)
    stop_when_converged = checks.flag("stop_when_converged", stop_when_converged)
    stop_at_noise = checks.flag("stop_at_noise", stop_at_noise)
    progress = checks.flag("progress", progress)
    error_bars = checks.flag("error_bars", error_bars)
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise ValueError(f"checkpoint must be the path of a file, not {checkpoint!r}")
    parameters, data = Parameters(priors), Data.read(y, noise_cov)
    settings = _settings(method, dt, momentum)
    sizes = _sizes(settings, len(parameters), members)
    require_room(len(parameters), data.size, sizes[0])

    update, ensemble = _start(method, len(parameters), sizes[0], seed)
    coordinates = Coordinates.of_priors(parameters.priors, regularize)
    rule = rules.start_fit(settings, update, ensemble, coordinates, regularize)
    whole = int(seed) if isinstance(seed, int | np.integer) else None
    call = {"priors": parameters.state(), "seed": whole, "regularize": regularize}
    loop, journal = Inversion(settings, update, rule, data, call), None
    if checkpoint is not None:
        from eki_toolbox.calibration.storage import resume  # xarray is slow to load

        path = Path(checkpoint).expanduser().absolute()  # the model may change the working folder
        loop, journal = resume.resumed(path, loop, sizes)

    def save() -> None:
        if journal:
            resume.save(path, loop, journal)

    def converged() -> bool:
        return stop_when_converged and loop.rule.converged  # type: ignore[attr-defined]

    def after_step() -> bool:
        save()
        return converged()

    where: dict[str, Any] = {"executor": executor, "jobs": jobs, "timeout": timeout}
    named = partial(parameters.call, model)
    runner = Runner(named, loop.data, vectorized=vectorized, journal=journal, **where)
    with runner, ExitStack() as stack:
        if progress:
            bar = Progress(loop.records, len(loop.rule.members), iterations)
            runner.on_runs = stack.enter_context(bar).count
        done = len(loop.records)
        left = 0 if converged() else max(iterations - done, 0)
        failures = loop.drive(runner, left, stop_at_noise, after_step, proven=done > 0)
        found = conclusion.Findings.restore(loop.notes)
        if error_bars and (found is None or found.failed):  # the model may have been mended
            found = conclusion.measure(loop, coordinates, runner)
            if found and found.runs:
                loop.note(found.state(), found.runs)
                save()
    # A resumed fit may have been below the noise level already, and then it made no step.
    at_noise = loop.stopped_at_noise or (stop_at_noise and loop.at_noise_level)
    found = found or conclusion.known(loop)
    fit = conclusion.conclude(loop, parameters, regularize, found, stopped_at_noise=at_noise)
    conclusion.warn(fit, failures, stacklevel=2)
    if progress and fit.converged:  # the warning gives any other message
        print(fit.message, file=sys.stderr)
    return fit


def load_fit(path: str | os.PathLike[str]) -> Calibration:
    """The fit in a checkpoint of `calibrate`, which may still be running. No model is run.

    It is what `calibrate` would return after the last finished iteration. Its error bars are rough
    until the fit has converged or ended. With a constant `dt` they are NaN until it has ended.

    Args:
        path: The file that `calibrate` was given as `checkpoint`.
    """
    from eki_toolbox.calibration.storage.checkpoint import read  # xarray is slow to load

    state = read(path)
    if not (call := state.get("calibration")):
        raise ValueError(f"{path} was not written by calibrate, and has no priors: use eki.load")
    loop = Inversion.restore(state, Data.restore(state), momentum=lambda j: 0.0)  # it takes no step
    found = conclusion.Findings.restore(loop.notes)
    return conclusion.conclude(
        loop,
        Parameters.restore(call["priors"]),
        call.get("regularize", False),
        found or conclusion.known(loop),
        ended=bool(found),
        stopped_at_noise=loop.stopped_at_noise,
    )
