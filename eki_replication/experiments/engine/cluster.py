"""Run trials on a Dask cluster. Results come back over the network."""

import queue
from typing import Any

from eki_replication.experiments.engine import progress
from eki_replication.experiments.engine.workers import Finished, Task, compute

_PATIENCE = 2  # seconds without a result, before the scheduler is asked for its workers


def connect(address: str) -> Any:
    """A Dask client, or an error that says why there is none."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: install this project with its extra, '.[cluster]'"
        ) from None
    try:
        return Client(address, timeout=5, set_as_default=False)
    except Exception as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None


def run(tasks: list[Task], address: str) -> Finished:
    """Dask reruns the tasks of a worker that dies. With no workers, say so and wait for one."""
    with connect(address) as client:
        futures = client.map(compute, tasks, pure=False)
        indices = {future.key: index for index, future in enumerate(futures)}
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        told = False
        while indices:
            try:
                future = done.get(timeout=_PATIENCE)
            except queue.Empty:
                if not told and (told := not client.nthreads()):
                    progress.notify(
                        f"The Dask scheduler has no workers, so the run waits. Start one with "
                        f"`dask worker {address}`, or stop with Ctrl-C."
                    )
                continue
            yield indices.pop(future.key), future.result()
            future.release()
            told = False
