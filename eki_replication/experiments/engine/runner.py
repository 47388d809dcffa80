"""Get the trials of some experiments: from the store if they are there, and else from workers."""

import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import cache
from itertools import groupby
from typing import NamedTuple

from eki_replication.experiments.engine import (
    cluster,
    fingerprint,
    progress,
    project,
    store,
    workers,
)
from eki_replication.experiments.engine.trials import Outcome, Runnable
from eki_toolbox.calibration.running.attempt import Failure
from eki_toolbox.calibration.running.shipping import pack


class _Plan(NamedTuple):
    job: workers.Job
    key: str  # experiments that differ only in their number of trials share it
    experiment: Runnable


def _plans(experiments: Sequence[Runnable], seed: int) -> list[_Plan]:
    sources = fingerprint.read_sources()
    code = cache(lambda modules: fingerprint.fingerprint(modules, sources))
    plans = []
    for experiment in experiments:
        if known := fingerprint.settings(experiment, sources):
            text, modules = known[0], tuple(sorted({*experiment.modules(), *known[1]}))
            pickled = pickle.dumps(experiment)
        else:  # a reader's own code may use any of the methods and problems
            text, modules = str(id(experiment)), ("eki", "eki_toolbox")
            pickled = pack(experiment, "an experiment")
        job = workers.Job(pickled, modules, code(modules), foreign=not known)
        plans.append(_Plan(job, store.key(text + job.code, seed), experiment))
    return plans


def _in_batches(numbers: list[int], size: int) -> Iterator[range]:
    """Rising numbers as ranges without gaps. A new range starts at each multiple of `size`."""
    for _, pairs in groupby(enumerate(numbers), lambda pair: (pair[1] - pair[0], pair[1] // size)):
        run = [number for _, number in pairs]
        yield range(run[0], run[-1] + 1)


def _compute(tasks: list[workers.Task]) -> workers.Finished:
    if not tasks:
        return
    if address := os.environ.get("EKI_SCHEDULER"):
        yield from cluster.run(tasks, address)
    else:
        yield from workers.on_this_machine(tasks, int(os.environ.get("EKI_JOBS") or 0))


def outcomes(experiments: Sequence[Runnable], seed: int) -> list[list[Outcome]]:
    """Every trial of each experiment. Those that hold a reader's own code bypass the store."""
    plans, folder = _plans(experiments, seed), project.trial_store()
    stored, longest = store.batches(folder), {}
    for plan in sorted(plans, key=lambda plan: plan.experiment.trials):
        longest[plan.key] = plan
    found: dict[str, dict[int, Outcome]] = {key: {} for key in longest}
    keys, tasks = [], []
    # In this order, Darcy comes first, which is the slowest.
    for job, key, experiment in sorted(longest.values(), key=lambda plan: repr(plan.experiment)):
        for numbers in [] if job.foreign else stored.get(key, []):
            if numbers.start < experiment.trials:
                found[key] |= store.read(folder, key, numbers)
        missing = [number for number in range(experiment.trials) if number not in found[key]]
        for numbers in _in_batches(missing, experiment.batch()):
            keys.append(key)
            tasks.append(workers.Task(job, seed, numbers))

    wanted, storing = sum(len(task.numbers) for task in tasks), True
    reused = sum(plan.experiment.trials for plan in longest.values()) - wanted
    with closing(_compute(tasks)) as finished, progress.track(reused, wanted) as count:
        for index, batch in finished:
            if isinstance(batch, Failure):
                raise batch.error or RuntimeError(f"the worker of a trial {batch.cause}")
            key, (job, _, numbers) = keys[index], tasks[index]
            if storing and not job.foreign:
                storing = store.write(folder, key, numbers, batch)
            found[key].update(zip(numbers, batch, strict=True))
            count(len(batch))
    return [[found[plan.key][n] for n in range(plan.experiment.trials)] for plan in plans]
