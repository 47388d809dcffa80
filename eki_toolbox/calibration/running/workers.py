"""Worker processes of our own, in which one call can crash or hang without harm to the others.

Each worker is a loky process with a pipe to itself. A pool with a shared queue would not do: it
breaks as a whole when one worker dies, and cannot say which call was to blame.
"""

import math
import os
import signal
import subprocess
import sys
import time
import traceback
import uuid
from collections import deque
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle
from joblib.externals.loky.backend import get_context

from eki_toolbox.calibration.running import libraries, processes
from eki_toolbox.calibration.running.attempt import Failure
from eki_toolbox.calibration.running.shipping import pack, unpack

_GRACE = 1.0  # seconds in which a worker may tidy up, before it is killed
_PULSE = 0.2  # seconds between looks at the workers: a dead one's children can hold its pipe open
_GLANCE = 0.005  # seconds between looks at what cannot be waited for
_MOST_PIPES = 60  # Windows can wait on 63 at once
_FROM_OUTSIDE = {"SIGHUP", "SIGINT", "SIGKILL", "SIGTERM"}

# Without this, a starting Python takes a random.py in the working folder for the library's.
_SAFE_PATH = "PYTHONSAFEPATH"
_FOR_THE_START = "for the start of a worker"


def _serve(pipe: Connection) -> None:
    """A worker's life: load the function, say so, and then answer calls until the pipe closes."""
    if os.environ.get(_SAFE_PATH) == _FOR_THE_START:
        del os.environ[_SAFE_PATH]  # the programs that a model runs must not inherit it
    if hasattr(os, "setsid"):
        os.setsid()
        os.set_inheritable(pipe.fileno(), False)
    stopping = []

    def stop(number: int, _frame: object) -> None:
        """Unwind the model, so that it removes its temporary files."""
        stopping.append(number)
        raise SystemExit

    signal.signal(signal.SIGTERM, stop)
    with suppress(EOFError, ConnectionError, SystemExit):
        content = pipe.recv_bytes()
        try:
            function, settings = unpack(content)()
            for setting in settings:
                setting()
        except Exception:
            pipe.send(traceback.format_exc())
            return
        pipe.send(libraries.variables(sys.modules) if settings else {})
        while True:
            argument = pipe.recv()
            try:
                result = function(argument)
            except KeyboardInterrupt as interrupt:
                result = interrupt
            if stopping:
                break
            sys.stdout.flush()
            pipe.send_bytes(cloudpickle.dumps(result))
    if stopping:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


class _Worker:
    def __init__(self, pool: str, environment: Mapping[str, str]) -> None:
        context = get_context("loky")
        self.mark = f"{pool}/{uuid.uuid4().hex}"
        self.pipe, theirs = context.Pipe()
        environment = {**environment, **processes.marked(self.mark)}
        self.process = context.Process(target=_serve, args=(theirs,), env=environment)
        os.environ.setdefault(_SAFE_PATH, _FOR_THE_START)  # loky's helpers take no `env`
        try:
            self.process.start()
        finally:
            if os.environ.get(_SAFE_PATH) == _FOR_THE_START:
                del os.environ[_SAFE_PATH]
        theirs.close()
        self.loading = self.ready = False
        self.task: int | None = None
        self.deadline = math.inf

    def death(self) -> Failure:
        """Why the process is gone."""
        self.process.join(_GRACE)
        code = self.process.exitcode
        if code is None or code >= 0:
            return Failure(f"ended its process with exit status {code}")
        name = {each.value: each.name for each in signal.Signals}.get(-code, f"signal {-code}")
        return Failure(f"crashed with {name}", lasting=name not in _FROM_OUTSIDE)


def _end(workers: list[_Worker]) -> None:
    """Ask these workers to stop, and then kill them with all that they have started."""
    marks = [worker.mark for worker in workers]
    relatives = processes.family(*marks)
    try:
        for worker in workers:
            if worker.task is not None or not worker.ready:
                worker.process.terminate()
            worker.pipe.close()
        deadline = time.monotonic() + _GRACE
        while time.monotonic() < deadline and any(each.process.is_alive() for each in workers):
            time.sleep(_GLANCE)
    finally:
        processes.end(relatives)
        processes.end_family(*marks)
        for worker in workers:
            processes.end_group(worker.process.pid)
            worker.process.join()


class Workers:
    """Up to `jobs` processes that call `function`. They start on demand, and last to `close`.

    They take over the settings of our libraries, unless they get an `environment` of their own.
    """

    def __init__(
        self, function: Callable[[Any], Any], jobs: int, timeout: float | None, **environment: str
    ) -> None:
        settings = [] if environment else libraries.settings()
        self._function = pack(lambda: (function, settings), "the model")
        self._environment = environment or libraries.environment()
        self._compared = False
        self._jobs, self._timeout = jobs, timeout or math.inf
        self._mark = uuid.uuid4().hex
        self._workers: list[_Worker] = []
        self._guard: subprocess.Popen[bytes] | None = None

    def run(self, arguments: Mapping[int, Any]) -> Generator[tuple[int, Any], None, None]:
        """Each key with its result, as they finish. A crash or a timeout gives a `Failure`."""
        waiting = deque(arguments)
        while left := len(waiting) + sum(worker.task is not None for worker in self._workers):
            while len(self._workers) < min(self._jobs, left):
                self._guard = self._guard or processes.guard(self._mark)
                self._workers.append(_Worker(self._mark, self._environment))
            for worker in self._workers:
                with suppress(OSError):  # its death is noticed below
                    if not worker.loading:
                        worker.loading = True
                        worker.pipe.send_bytes(self._function)
                    elif worker.ready and worker.task is None and waiting:
                        worker.deadline = time.monotonic() + self._timeout
                        worker.pipe.send(arguments[waiting[0]])
                        worker.task = waiting.popleft()
            pipes = [worker.pipe for worker in self._workers]
            pause = _PULSE if len(pipes) <= _MOST_PIPES else _GLANCE
            soonest = min(worker.deadline for worker in self._workers) - time.monotonic()
            with suppress(OSError):
                wait(pipes[:_MOST_PIPES], min(max(soonest, 0), pause))
            yield from self._collect()

    def _collect(self) -> Generator[tuple[int, Any], None, None]:
        lost: dict[_Worker, Failure] = {}
        interrupt = None
        for worker in self._workers:
            alive = worker.process.is_alive()
            try:
                answered = worker.pipe.poll()  # on Windows, this too raises if the worker has died
                message = worker.pipe.recv() if answered else None
            except (EOFError, OSError):
                alive = answered = False
            if answered:
                task, worker.task, worker.deadline = worker.task, None, math.inf
                if task is None:
                    self._loaded(worker, message)
                elif isinstance(message, KeyboardInterrupt):
                    interrupt = message
                else:
                    yield task, message
            elif not alive:
                lost[worker] = worker.death()
            elif time.monotonic() >= worker.deadline:
                lost[worker] = Failure(f"outlasted the timeout of {self._timeout:g} s")
        for worker, failure in lost.items():
            if not worker.ready:
                raise RuntimeError(f"a worker {failure.cause} while it loaded the model")
            if worker.task is not None:
                yield worker.task, failure
        if interrupt:
            raise interrupt
        if lost:
            _end(list(lost))
            self._workers = [worker for worker in self._workers if worker not in lost]

    def _loaded(self, worker: _Worker, report: Any) -> None:
        """A worker first reports its libraries' variables, or else a traceback."""
        if isinstance(report, str):
            raise RuntimeError(f"a worker could not load the model:\n{report}")
        worker.ready = True
        if not self._compared:
            self._compared = True
            libraries.warn_of_differences(report)

    def close(self) -> None:
        """End the workers, and whatever the model has started."""
        try:
            _end(self._workers)
        finally:
            if self._guard is not None:
                self._guard.kill()
                self._guard.communicate()
            self._workers, self._guard = [], None
