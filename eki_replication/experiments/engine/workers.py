"""Run trials in worker processes.

Trials never run in the notebook's own process. Its `eki` may be older than the files on disk, or
patched, and a result from it would be stored under code that did not compute it.
"""

import pickle
import threading
from collections.abc import Generator
from contextlib import suppress
from functools import cache
from multiprocessing.util import Finalize
from typing import NamedTuple

import joblib
from threadpoolctl import threadpool_limits

from eki_replication.experiments.engine.fingerprint import fingerprint, read_sources
from eki_replication.experiments.engine.trials import Outcome, Runnable
from eki_toolbox.calibration.running.attempt import Failure
from eki_toolbox.calibration.running.shipping import unpack
from eki_toolbox.calibration.running.workers import Workers

_AT_IMPORT = read_sources()
_PATIENCE = 300  # seconds for which idle workers wait for another sweep

# Apple's Accelerate, which NumPy uses on a Mac, is out of threadpoolctl's reach.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


class Job(NamedTuple):
    """An experiment on its way to the workers, and the code that has to run it."""

    pickled: bytes
    modules: tuple[str, ...]
    code: str  # the fingerprint of those modules
    foreign: bool  # whether it also holds code that no fingerprint covers


class Task(NamedTuple):
    """A batch of trials."""

    job: Job
    seed: int
    numbers: range


Finished = Generator[tuple[int, list[Outcome] | Failure], None, None]  # by index, in any order


@cache
def _prepare(modules: tuple[str, ...]) -> str:
    threadpool_limits(1)
    return fingerprint(modules, _AT_IMPORT)


def _load(job: Job) -> Runnable:
    try:
        return unpack(job.pickled) if job.foreign else pickle.loads(job.pickled)
    except Exception as error:
        raise RuntimeError(
            f"a worker cannot load the experiment: {error!r}. The libraries that it uses must be "
            "installed there, and a function under functools.cache must come from a module"
        ) from error


def _run(task: Task) -> list[Outcome]:
    """Run a task, provided that this process has the code that it asks for."""
    job = task.job
    if _prepare(job.modules) == job.code:
        experiment = _load(job)
        outcomes = [experiment.run(task.seed, number) for number in task.numbers]
        # Some modules are only loaded during a trial, so the disk has to be unchanged too.
        if fingerprint(job.modules, read_sources(job.modules)) == job.code:
            return outcomes
    raise RuntimeError(
        "a worker's code is not the code that was asked for. If eki was edited during the run, "
        "run again. On a cluster, restart the workers with the same eki and library versions"
    )


def compute(task: Task) -> list[Outcome] | Failure:
    """A batch's outcomes, or else its exception in a form that survives the way back."""
    try:
        return _run(task)
    except Exception as error:
        return Failure("raised an exception", error)


class _Spare:
    """The workers of the last sweep, which wait a while for the next one."""

    def __init__(self) -> None:
        self._kept: list[tuple[object, Workers, threading.Timer]] = []
        Finalize(None, self.take, exitpriority=0)  # before Python waits for its children to end

    def keep(self, key: object, workers: Workers) -> None:
        self.take()
        timer = threading.Timer(_PATIENCE, self.take)
        timer.daemon = True
        self._kept.append((key, workers, timer))
        timer.start()

    def take(self, wanted: object = None) -> Workers | None:
        """The workers, if they were kept under this key. Any others are ended."""
        with suppress(IndexError):
            while True:
                key, workers, timer = self._kept.pop()
                timer.cancel()
                if key == wanted:
                    return workers
                workers.close()
        return None


_SPARE = _Spare()


def on_this_machine(tasks: list[Task], jobs: int | None) -> Finished:
    """The workers serve the next sweep too, unless `eki` is edited in between.

    A reader's own code always gets new workers, which hold nothing from its earlier versions.
    """
    jobs = jobs or joblib.cpu_count()
    foreign = any(task.job.foreign for task in tasks)
    key = jobs, read_sources()
    workers = _SPARE.take(None if foreign else key) or Workers(compute, jobs, None, **ONE_THREAD)
    try:
        yield from workers.run(dict(enumerate(tasks)))
    except BaseException:
        workers.close()
        raise
    if foreign:
        workers.close()
    else:
        _SPARE.keep(key, workers)
