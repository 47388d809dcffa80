"""Run a user's model on an ensemble, and keep the failures instead of stopping at them."""

import contextvars
import queue
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from eki import checks
from eki.checks import Array
from eki.failures import Evaluation, Mask, find_failures
from eki_toolbox.calibration.running.attempt import OUTPUT, Failure, Model, Outcome, attempt
from eki_toolbox.calibration.storage.journal import Journal, Result
from eki_toolbox.data.observations import Data

if TYPE_CHECKING:
    from eki_toolbox.calibration.running.workers import Workers

Finished = Generator[tuple[int, Outcome], None, None]  # each run's index, in any order


def compare(data: Data, outputs: Array, failed: Mapping[int, Failure]) -> Evaluation:
    """Hold the outputs against y. `failed` has the members that gave none."""
    misfits = data.misfits(outputs)
    failures = find_failures(misfits)
    if not failures.failed:
        return Evaluation(outputs, misfits, failures)
    first = min(failed, default=int(failures.ok.argmin()))
    lost = ~np.isfinite(outputs) & data.observed
    if failed:
        cause = failed[first].cause
    elif lost[first].any():
        cause = f"returned NaN or infinity for {data.name(np.flatnonzero(lost[first]))}"
    else:
        cause = "returned values so large that the cost overflows"
    if len(failed) < len(outputs) and len(always := np.flatnonzero(lost.all(axis=0))):
        cause += f". No member has a finite output for {data.name(always)}"
    error: Any = failed[first].error if failed else None
    failures = failures._replace(cause=f"member {first} {cause}", error=error)
    return Evaluation(outputs, misfits, failures)


def _on_executor(executor: Executor, model: Model, arguments: Mapping[int, Array]) -> Finished:
    """`attempt` catches what the model raises, so any other exception is the executor's."""
    futures: dict[int, Any] = {}
    done: queue.SimpleQueue[int] = queue.SimpleQueue()
    try:
        for index, argument in arguments.items():
            call: list[Any] = [attempt, model, argument]
            if isinstance(executor, ThreadPoolExecutor):  # a thread would not see our np.seterr
                call.insert(0, contextvars.copy_context().run)
            unique = uuid.uuid4().hex  # or Dask takes equal calls for one, and replays it
            future = futures[index] = executor.submit(*call, unique)
            if hasattr(future, "add_done_callback"):
                future.add_done_callback(lambda _, index=index: done.put(index))  # type: ignore[misc]
            else:
                done.put(index)
        while futures:
            with suppress(queue.Empty):
                index = done.get(timeout=1)  # Windows cannot interrupt a wait without end
                yield index, futures[index].result()
                del futures[index]
    except (Exception, KeyboardInterrupt) as error:
        # Keep what has worked meanwhile. A failure may be due to the Ctrl-C that stops us.
        for index, future in futures.items():
            with suppress(Exception):
                finished = not future.cancel() and future.done() and future.exception() is None
                if finished and not isinstance(future.result(), Failure):
                    yield index, future.result()
        if isinstance(error, KeyboardInterrupt):
            raise
        raise RuntimeError(
            f"the executor broke, with {type(error).__name__}: {error}. No member is counted as "
            "failed, and the inversion is as it was before this iteration. To survive a model "
            "that crashes its process, or to run one that only cloudpickle can send, pass jobs= "
            "in place of executor="
        ) from error
    finally:
        for future in futures.values():
            with suppress(Exception):
                future.cancel()


class Runner:
    """Runs the model on rows of parameters: here, on an executor, or on workers of our own.

    Use it in a `with` block, whose end also ends the workers.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        *,
        vectorized: bool = False,
        executor: Executor | None = None,
        jobs: int | None = None,
        timeout: float | None = None,
        journal: Journal | None = None,
    ) -> None:
        if not callable(model):
            raise ValueError(f"model must be a function, not {model!r}")
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must have a submit method, and {executor!r} has none")
        if timeout is not None and not (checks.is_number(timeout) and timeout > 0):
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
        self._data, self._model, self._vectorized = data, model, vectorized
        self._executor, self._journal = executor, journal
        self._workers: Workers | None = None
        self.on_runs: Callable[[int, int], None] | None = None  # gets the runs, and those failed
        if jobs is not None or timeout is not None:
            jobs = 1 if jobs is None else checks.count("jobs", jobs, 1)
            if executor is not None:
                raise ValueError(
                    "jobs and timeout need worker processes of our own: leave out executor"
                )
            if vectorized and jobs > 1:
                checks.warn(
                    f"a vectorized model runs all members in one call, so jobs={jobs} uses one "
                    "worker. Leave out vectorized to run members side by side"
                )
            from eki_toolbox.calibration.running import workers  # loky is slow to load

            self._workers = workers.Workers(partial(attempt, model), jobs, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._workers:
            self._workers.close()

    def __call__(self, rows: Array, batch: object) -> Evaluation:
        """The model on these rows. `batch` tells the journal this call from others like it."""
        outputs = np.empty((len(rows), self._data.size))
        failed: dict[int, Failure] = {}
        with closing(self._results(rows, batch)) as results:
            for index, result in results:
                members = slice(None) if self._vectorized else slice(index, index + 1)
                mine = outputs[members]
                if isinstance(result, Failure):
                    mine[:] = np.nan
                    failed.update(dict.fromkeys(range(len(rows))[members], result))
                else:
                    mine[:] = result.reshape(mine.shape)
                if self.on_runs:
                    self.on_runs(len(mine), int(self._lost(mine).sum()))
        return compare(self._data, outputs, failed)

    def _results(self, rows: Array, batch: object) -> Generator[tuple[int, Result], None, None]:
        """Each run's index and result, from the journal or else from the model."""
        arguments = {0: rows} if self._vectorized else dict(enumerate(rows))
        earlier = self._journal.recall(batch, arguments) if self._journal else {}
        # If none of those runs worked, the model was broken, and it may have been mended since.
        if not all(self._lost(result).all() for result in earlier.values()):
            yield from earlier.items()
            arguments = {index: each for index, each in arguments.items() if index not in earlier}
        elif earlier:
            self.forget_failures()
        with closing(self._run(arguments)) as finished:
            for index, outcome in finished:
                result = self._aligned(outcome, len(rows))
                if self._journal:
                    self._journal.record(batch, index, arguments[index], result)
                yield index, result

    def _lost(self, result: Result) -> Mask:
        """For each member in a result, whether it lacks an output that y has."""
        if isinstance(result, Failure):
            return np.array([True])
        missing = ~np.isfinite(result.reshape(-1, self._data.size)) & self._data.observed
        return np.asarray(missing.any(axis=1))

    def _run(self, arguments: dict[int, Array]) -> Finished:
        if self._workers:
            return self._workers.run(arguments)
        if self._executor is not None:
            return _on_executor(self._executor, self._model, arguments)
        return ((index, attempt(self._model, each)) for index, each in arguments.items())

    def _aligned(self, outcome: Outcome, members: int) -> Result:
        if isinstance(outcome, Failure):
            return outcome
        if self._vectorized:
            return self._data.align_rows(OUTPUT, *outcome, members)
        return self._data.align(OUTPUT, *outcome)

    def forget_failures(self) -> None:
        """Have a later call repeat the runs that failed, when their cause may be mended."""
        if self._journal:
            self._journal.forget(lambda result: bool(self._lost(result).any()))
