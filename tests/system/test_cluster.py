"""A real Dask scheduler and two worker processes on loopback, with no folder in common."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from cases import advance, assert_identical, model, start
from distributed import Client
from projects import EDITS, EIGHTY_TRIALS, ROOT, assert_is_the_local_result, finish, wait_for

import eki
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep

pytestmark = pytest.mark.slow  # starting Dask takes long

WORKER = "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def dask(folders, *arguments):
    """A scheduler or a worker, in a folder of its own."""
    folder = folders.mktemp("node")
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    environment = os.environ | {"EKI_TRIALS": str(folder), "PYTHONPATH": path}
    command = [Path(sys.executable).with_name("dask"), *arguments, "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as node:
        try:
            yield node
        finally:
            node.kill()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    address = free_address()
    with (
        dask(tmp_path_factory, "scheduler", "--host", address),
        dask(tmp_path_factory, "worker", address, *WORKER) as first,
        dask(tmp_path_factory, "worker", address, *WORKER) as second,
        Client(address, timeout=60, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=300)
        yield client, [first, second]


def test_a_dask_executor_gives_the_serial_result(cluster):
    inversion = start("etki")
    inversion.run(model, 3, executor=cluster[0].get_executor())
    assert_identical(inversion, advance(start("etki"), 3, lambda rows: list(map(model, rows))))


def test_a_readers_code_travels_with_its_edits(cluster, project):
    project.environment["EKI_SCHEDULER"] = cluster[0].scheduler.address
    assert project.run("-c", EDITS).split() == ["current"] * 7


def test_a_worker_forgets_a_module_that_only_it_has_imported(cluster, tmp_path, monkeypatch):
    def forward(rows):
        if len(rows) == 1:  # the caller's own check of the function
            return rows
        sys.path.append(str(tmp_path))
        return __import__("lazy_model").GAIN * rows

    monkeypatch.setenv("EKI_SCHEDULER", cluster[0].scheduler.address)
    settings = dict(members=4, dt=1, momentum="none", iterations=1, trials=6)
    table = {"mine": Experiment(eki.problems.custom(forward, [1], 1, 0, 1), "eki", **settings)}
    costs = []
    for gain in 1, 20:
        (tmp_path / "lazy_model.py").write_text(f"GAIN = {gain}", "utf-8")
        costs.append(sweep(table, ["problem"], 0).cost)
    assert (costs[0] != costs[1]).all()


def test_the_result_is_the_local_one_though_a_worker_is_killed(cluster, project):
    client, workers = cluster
    address = next(at for at, pid in client.run(os.getpid).items() if pid == workers[0].pid)
    blocker = client.submit(time.sleep, 600, workers=address)  # the run cannot end before the kill
    project.without_book("out")
    process = project.start(*EIGHTY_TRIALS, "--scheduler", client.scheduler.address)
    wait_for(lambda: project.stored() and len(client.processing()[address]) > 1)
    blocker.cancel()
    workers[0].kill()
    output = finish(process)
    assert " 80 trials computed" in output
    assert len(client.nthreads()) == 1

    assert_is_the_local_result(project.folder / "out")


def test_a_worker_with_other_code_is_refused(cluster, project):
    project.edit("eki/updates.py", "change += weights", "change += 0.9 * weights")
    address = cluster[0].scheduler.address
    errors = project.run("reproduce.py", "02", "--quick", "--scheduler", address, status=1)
    assert "a worker's code is not the code that was asked for" in errors
    assert not project.stored()


def test_an_unreachable_scheduler_is_a_clear_error(project):
    address = free_address()
    (line,) = project.run("reproduce.py", "--scheduler", address, status=2).splitlines()
    assert f"cannot reach a Dask scheduler at '{address}'" in line


def test_a_scheduler_with_no_workers_gets_a_message_and_is_waited_for(project, tmp_path_factory):
    address = free_address()
    with dask(tmp_path_factory, "scheduler", "--host", address):
        Client(address, timeout=60, set_as_default=False).close()
        project.without_book("runs/quick")
        process = project.start("reproduce.py", "04", "--quick", "--scheduler", address)
        (patience := threading.Timer(120, process.kill)).start()
        line = process.stderr.readline()
        patience.cancel()
        with dask(tmp_path_factory, "worker", address, *WORKER):
            assert "trials computed" in finish(process)
    assert "has no workers" in line and f"dask worker {address}" in line
