"""Models that crash, hang and get interrupted: here, on executors and on workers of our own."""

import ctypes
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import cloudpickle
import decays
import numpy as np
import pandas as pd
import psutil
import pytest
from cases import assert_identical, start
from decays import T, decay

import eki
from eki_toolbox.calibration.running import own_modules, workers

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")  # these fits are cut short
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
PRIORS = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, lower=0)}
SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(120)"]
Y = decay(40, 1.3)


@pytest.fixture(autouse=True)
def as_a_script(monkeypatch):
    """This file's functions travel by value, so that no worker has to import pytest."""
    monkeypatch.setattr(own_modules, "loaded", lambda: {"decays": decays})
    cloudpickle.register_pickle_by_value(module := sys.modules[__name__])
    yield
    cloudpickle.unregister_pickle_by_value(module)


@pytest.fixture
def let_pass(monkeypatch, tmp_path):
    """A function with which any process moves the timeout's clock on by so many seconds."""
    (file := tmp_path / "seconds").touch()

    def let_pass(seconds):
        os.truncate(file, file.stat().st_size + seconds)

    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + file.stat().st_size)
    clock.sleep = time.sleep
    monkeypatch.setattr(workers, "time", clock)
    monkeypatch.setattr(workers, "_PULSE", 0.01)
    return let_pass


def fit(model=decay, y=Y, **options):
    defaults = {"members": 5, "iterations": 3, "seed": 0, "progress": False}
    return eki.calibrate(model, PRIORS, y, 0.01, **defaults | options)


def step(mishap, **options):
    """One iteration in which member 2 has the mishap. The others count, as if it gave NaN."""
    ensemble = np.column_stack([np.arange(20.0, 25), np.linspace(1, 2, 5) ** 2])
    inversion, expected = (eki.EKI(ensemble, Y, 0.01, seed=0) for _ in range(2))
    with pytest.warns(RuntimeWarning, match="1 of 5 model runs failed") as caught:
        inversion.run(lambda u: mishap() if u[0] == 22 else decay(*u), 1, **options)
    with pytest.warns(RuntimeWarning):
        expected.run(lambda u: np.nan if u[0] == 22 else decay(*u), 1)
    assert_identical(inversion, expected)
    return str(caught[-1].message)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def note(folder, pid):
    (folder / f"{pid}.pid").touch()


def noted(folder):
    return [int(file.stem) for file in folder.glob("*.pid")]


def start_children(folder):
    """An ordinary child, one in a session of its own, and one with an empty environment."""
    note(folder, os.getpid())
    bare = {name: value for name, value in os.environ.items() if "EKI" not in name}
    for options in {"close_fds": False}, {"start_new_session": True}, {"env": bare}:
        note(folder, subprocess.Popen(SLEEPER, **options).pid)


def guards():
    children = [child for child in psutil.Process().children() if alive(child.pid)]
    return {child for child in children if "processes.py" in " ".join(child.cmdline())}


class Awkward(Exception):
    """It is pickled without complaint, and then cannot be unpickled."""

    def __init__(self, code, place):
        super().__init__(f"code {code} in {place}")


def throw(error):
    raise error


def test_the_result_is_the_same_for_any_jobs(monkeypatch):
    """The model is a closure with labels, and uses a global that differs from the file's."""
    monkeypatch.setattr(decays, "SCALE", 2.0)

    def model(amount, rate):
        time.sleep(rate % 0.01)
        return pd.Series(decay(amount, rate), T)[::-1]

    here, *others = (fit(model, pd.Series(Y, T), jobs=jobs) for jobs in (None, 1, 2))
    assert all(each.history.identical(here.history) for each in others)


def test_a_vectorized_model_runs_whole_on_one_worker():
    def model(amount, rate):
        return decay(amount[:, None], rate[:, None])

    with pytest.warns(UserWarning, match="uses one worker"):
        assert fit(model, vectorized=True, jobs=2).estimate == fit(model, vectorized=True).estimate


@posix
@pytest.mark.parametrize(
    "mishap, cause",
    [
        (lambda: ctypes.string_at(0), "crashed with SIGSEGV"),
        (lambda: os._exit(3), "ended its process with exit status 3"),
        (lambda: sys.exit("no licence"), "raised SystemExit.*no licence"),
        (lambda: throw(Awkward(7, "the solver")), "raised Awkward: code 7 in the solver"),
        (lambda: throw(OSError(threading.Lock())), "raised OSError"),
        (lambda: time.sleep(120), "outlasted the timeout of 300 s"),
        (lambda: ctypes.PyDLL(None).system(b"sleep 120"), "outlasted"),  # it holds the GIL
    ],
)
def test_a_mishap_fails_alone_and_leaves_no_process(mishap, cause, tmp_path, let_pass, monkeypatch):
    def collect(pool):
        """The time runs out once the run that hangs is the only one under way."""
        busy = {worker.task for worker in pool._workers} - {None}
        if busy == {2} and len(noted(tmp_path)) == 4:
            let_pass(300)
        return real(pool)

    before, real = guards(), workers.Workers._collect
    if "outlasted" in cause:
        monkeypatch.setattr(workers.Workers, "_collect", collect)
        monkeypatch.setattr(workers, "_GRACE", 0.1)
    message = step(lambda: (start_children(tmp_path), mishap()), jobs=2, timeout=300)
    assert re.search(f"member 2 {cause}", message)
    assert len(noted(tmp_path)) == 4
    wait_for(lambda: not any(map(alive, noted(tmp_path))))
    assert guards() <= before


@posix
def test_a_crash_fails_alone_where_a_dead_workers_pipe_raises_as_on_windows(monkeypatch):
    def poll(pipe):
        if ready := real(pipe):
            with socket.fromfd(pipe.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as peer:
                if not peer.recv(1, socket.MSG_PEEK):
                    raised.append(pipe)
                    raise BrokenPipeError
        return ready

    real, raised = Connection.poll, []
    monkeypatch.setattr(Connection, "poll", poll)
    assert "exit status 3" in step(lambda: os._exit(3), jobs=1)
    assert raised


def test_more_workers_than_windows_can_wait_for(monkeypatch):
    class Echo:
        """In place of a worker's process, its answers are written to its pipe at once."""

        loading, ready, task, deadline = True, True, None, np.inf

        def __init__(self, *_):
            self.pipe, self.process = Mock(), Mock()
            self.pipe.poll = lambda: self.task is not None
            self.pipe.recv = lambda: self.pipe.send.call_args.args[0]

    waited = []
    monkeypatch.setattr(workers, "_Worker", Echo)
    monkeypatch.setattr(workers, "wait", lambda pipes, timeout: waited.append(len(pipes)))
    monkeypatch.setattr(workers.processes, "guard", Mock())
    arguments = {number: -number for number in range(250)}
    assert dict(workers.Workers(abs, 100, None).run(arguments)) == arguments
    assert len(waited) == 3 and max(waited) <= 63


def test_a_file_in_the_working_folder_shadows_nothing(tmp_path, monkeypatch):
    """Nor does the means to that reach the model, whose own scripts import their neighbours."""
    for name in "random", "tempfile", "numpy":
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')", "utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)

    def model(**parameters):
        assert "PYTHONSAFEPATH" not in os.environ
        return decay(**parameters)

    assert fit(model, jobs=1).estimate == fit(model).estimate


@posix
def test_a_run_that_times_out_can_tidy_up(tmp_path, let_pass, monkeypatch):
    def hang():
        try:
            let_pass(300)
            time.sleep(120)
        finally:
            (tmp_path / "tidied").touch()

    monkeypatch.setattr(workers, "_GRACE", 60)  # the wait ends when the worker does
    assert "outlasted" in step(hang, timeout=300)
    assert (tmp_path / "tidied").exists()


def test_the_timeout_counts_neither_the_start_nor_the_queue(let_pass):
    def take(seconds):
        let_pass(seconds)
        time.sleep(0.03)  # the caller looks at the clock meanwhile

    class SlowToLoad:
        def __reduce__(self):
            return take, (400,)

    def model(amount, rate, ballast=SlowToLoad()):  # noqa: B008
        take(100)
        return decay(amount, rate)

    assert fit(model, iterations=1, jobs=1, timeout=300).history["failed"] == 0


def test_a_workers_exception_comes_with_its_traceback():
    with pytest.raises(eki.UpdateError) as caught:
        fit(lambda amount, rate: 1 / 0, jobs=1)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert "in <lambda>" in caught.value.__cause__.__notes__[0]


def test_a_model_that_cannot_be_sent_or_loaded_says_so():
    class Unloadable:
        def __reduce__(self):
            return int, ("not on this worker",)

    with pytest.raises(ValueError, match="model cannot be sent"):
        fit(lambda lock=threading.Lock(), **p: decay(**p), jobs=1)  # noqa: B008
    with pytest.raises(RuntimeError, match="(?s)could not load the model.*not on this worker"):
        fit(lambda thing=Unloadable(), **p: decay(**p), jobs=1)  # noqa: B008


@pytest.mark.parametrize(
    "options",
    [
        *({"jobs": jobs} for jobs in (0, -1, 1.5, True)),
        *({"timeout": timeout} for timeout in (0, "1", np.nan)),
        {"executor": 4},
        {"jobs": 2, "executor": ThreadPoolExecutor(1)},
        {"timeout": 2, "executor": ThreadPoolExecutor(1)},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(**options)


def test_exit_is_a_failure_without_workers_too():
    assert "sys.exit(0)" in step(lambda: sys.exit(0))
    with ThreadPoolExecutor(2) as executor:
        assert "sys.exit(0)" in step(lambda: sys.exit(0), executor=executor)


def test_a_thread_has_the_callers_numpy_settings():
    with np.errstate(over="raise"), ThreadPoolExecutor(2) as executor:
        assert "FloatingPointError" in step(lambda: min(np.exp(1e3), 1) * Y, executor=executor)


def test_a_signal_handler_can_still_end_the_program():
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(15))
    try:
        with pytest.raises(SystemExit, match="15"):
            fit(lambda **_: signal.raise_signal(signal.SIGTERM))
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.fixture
def forking_pool():
    import multiprocessing

    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        yield pool


def dies(amount, rate):
    return os._exit(1)


def awkward(amount, rate):
    raise Awkward(7, "the solver")


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("model", [dies, lambda **p: decay(**p)], ids=["crash", "unpicklable"])
def test_a_broken_executor_is_no_failure_of_the_model(model, forking_pool, tmp_path):
    with pytest.raises(RuntimeError, match="executor broke.*jobs="):
        fit(model, executor=forking_pool, checkpoint=tmp_path / "fit.nc")
    assert eki.load(tmp_path / "fit.nc").history.sizes["iteration"] == 0
    assert fit(checkpoint=tmp_path / "fit.nc").history.identical(fit().history)


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_awkward_exception_does_not_break_an_executor(forking_pool):
    with pytest.raises(eki.UpdateError, match="Awkward: code 7"):
        fit(awkward, executor=forking_pool)
    assert forking_pool.submit(abs, -1).result() == 1


def test_an_executor_that_is_shut_down_or_cancels_stops_the_fit():
    class Cancelling:
        def submit(self, *_):
            future = Future()
            future.cancel()
            return future

    with ThreadPoolExecutor(1) as closed:
        pass
    for executor in closed, Cancelling():
        with pytest.raises(RuntimeError, match="executor broke.*jobs="):
            fit(executor=executor)


def test_dask_replays_no_error_and_merges_no_equal_members(tmp_path):
    distributed = pytest.importorskip("distributed")

    def model(member):
        with (tmp_path / "calls").open("ab") as file:
            file.write(b".")
        return decay(*member) if (tmp_path / "licence").exists() else 1 / 0

    inversion = eki.EKI([[25, 2], [25, 2], [30, 1]], Y, 0.01)
    options = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with distributed.Client(n_workers=1, threads_per_worker=1, **options) as client:
        with pytest.raises(eki.UpdateError, match="ZeroDivisionError") as caught:
            inversion.run(model, 1, executor=client.get_executor())
        (tmp_path / "licence").touch()
        assert inversion.run(model, 1, executor=client.get_executor())["failed"] == 0
    assert caught.value and (tmp_path / "calls").read_bytes() == b"." * 6


def test_a_model_may_reuse_the_arrays_inside_its_output():
    buffer = np.empty(12)

    def untidy(**parameters):
        buffer[:] = decay(**parameters)
        return {"all": buffer}

    with ThreadPoolExecutor(1) as executor:
        assert fit(untidy, {"all": Y}, executor=executor).estimate == fit().estimate


SCRIPT = """
import ctypes, os, subprocess, sys
from pathlib import Path
import numpy as np
import eki

def model(amount, rate):
    with open("calls", "ab") as file:
        file.write(b".")
        hang = file.tell() == 9 and not Path("resumed").exists()
    if hang:
        for pid in subprocess.Popen(["sleep", "120"], start_new_session=True).pid, os.getpid():
            Path(f"{pid}.pid").touch()
        ctypes.PyDLL(None).sleep(120)  # it holds the GIL
    return 1.0 * amount * np.exp(-rate * np.linspace(0, 2, 12))

priors = {"amount": eki.Prior(25, 10, lower=0), "rate": eki.Prior(2, 0.5, lower=0)}
y = 40 * np.exp(-1.3 * np.linspace(0, 2, 12))
eki.calibrate(model, priors, y, 0.01, members=5, iterations=3, seed=0, jobs=1, checkpoint="fit.nc")
"""


@posix
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_killed_script_leaves_no_process_and_loses_no_run(how, tmp_path):
    """The script has no `if __name__ == "__main__"`, and its model is in no module."""
    (tmp_path / "fit.py").write_text(SCRIPT, "utf-8")
    environment = os.environ | {"PYTHONPATH": str(Path(eki.__file__).parents[1])}
    with subprocess.Popen(
        [sys.executable, "fit.py"],
        cwd=tmp_path,
        env=environment,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        try:
            wait_for(lambda: len(noted(tmp_path)) == 2)
            family = [child.pid for child in psutil.Process(script.pid).children(recursive=True)]
            assert eki.load_fit(tmp_path / "fit.nc").history.sizes["iteration"] == 1
            script.send_signal(getattr(signal, how))
            wait_for(lambda: script.poll() is not None and not any(map(alive, family)))
        finally:
            script.kill()

    calls, whole = [], []
    resumed = fit(lambda **p: calls.append(p) or decay(**p), checkpoint=tmp_path / "fit.nc")
    assert resumed.history.identical(fit(lambda **p: whole.append(p) or decay(**p)).history)
    assert calls == whole[8:]


def test_the_bar_moves_with_every_run_and_shows_the_cost_and_the_failures(capsys):
    calls = iter(range(100))
    with pytest.warns(RuntimeWarning):
        history = fit(lambda **p: np.nan if next(calls) == 3 else decay(**p), progress=True).history
    frames = capsys.readouterr().err.split("\r")
    counts = [int(count) for frame in frames for count in re.findall(r"(\d+)/\d+ \[", frame)]
    assert set(range(16)) <= set(counts)
    assert "failed=0" in frames[counts.index(3) + 1] and "failed=1" in frames[counts.index(4) + 1]
    assert f"best cost={history['cost'].min():.4g}, failed=1" in frames[-1]


def test_a_failure_warns_at_the_callers_line():
    calls = iter(range(100))
    with pytest.warns(RuntimeWarning) as caught:
        start("eki").run(lambda u: np.ones(4) * (next(calls) or np.nan), 1)
    assert caught[0].filename == __file__


def test_the_bar_leaves_no_thread_and_lets_the_user_choose_a_start_method():
    code = """if True:
        import multiprocessing, threading
        from eki_toolbox.calibration.running.progress import Progress
        with Progress([], 2, 2) as bar:
            bar.count(1, 0)
        multiprocessing.set_start_method("spawn")
        print(threading.active_count())
    """
    root = Path(eki.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root).split() == [b"1"]
