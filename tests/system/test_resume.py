"""Stored trials: after an interruption, an edit, damage, a rival run and a full disk."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest
from projects import EIGHTY_TRIALS, SWEEP, assert_is_the_local_result, finish, posix_only, wait_for

from eki_replication.experiments.engine import progress, store
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


# Batches from the trial in the file `hold` on wait, so that a run cannot end before its signal.
# Here a batch has six trials.
HOLD = """
    import pathlib, time
    while task.numbers[0] >= int(pathlib.Path("hold").read_bytes()):
        time.sleep(0.1)
    job = task.job"""


@posix_only
def test_a_rerun_after_ctrl_c_and_kill_9_does_only_what_is_missing(project):
    project.edit("eki_replication/experiments/engine/workers.py", "\n    job = task.job", HOLD)
    project.without_book("out")
    hold, trials = project.folder / "hold", project.folder / ".trials"
    for sign, status, first_held in (signal.SIGINT, 130, b"6"), (signal.SIGKILL, -9, b"12"):
        hold.write_bytes(first_held)
        earlier, process = len(project.stored()), project.start(*EIGHTY_TRIALS)
        wait_for(lambda earlier=earlier: len(project.stored()) > earlier)
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(children) >= 2  # the kernel and a worker
        os.killpg(process.pid, sign)
        errors = finish(process, status)
        if sign == signal.SIGINT:
            (line,) = errors.splitlines()
            assert line.startswith("Interrupted. Kept 0 of 1 notebooks") and "To go on" in line
            assert f" {store.count(trials)} finished trials in {project.folder}" in line
        wait_for(lambda children=children: all(map(is_gone, children)))

    hold.write_bytes(b"80")
    done = {file: file.stat().st_mtime_ns for file in project.stored()}
    kept = store.count(trials)
    assert 0 < len(done) < kept < 80
    output = project.run(*EIGHTY_TRIALS)
    assert f" {store.count(trials) - kept} trials computed" in output
    assert done == {file: file.stat().st_mtime_ns for file in done}
    assert_is_the_local_result(project.folder / "out")


def test_an_edit_recomputes_what_depends_on_it(project):
    computed, exp_sin, lorenz96 = project.sweep()
    assert computed == 4

    project.edit("eki/problems/lorenz96.py", "8.0", "8.5")
    computed, same, changed = project.sweep()
    assert (computed, same) == (2, exp_sin) and changed != lorenz96

    project.edit("eki_toolbox/data/observations.py", "the labels of", "labels of")
    project.edit("eki_replication/pictures/plots.py", "import numpy", "import  numpy")
    assert project.sweep() == (0, exp_sin, changed)

    project.edit("eki/updates.py", "change += weights", "change += 0.9 * weights")
    computed, *sums = project.sweep()
    assert computed == 4 and not {*sums} & {exp_sin, changed}


def test_two_runs_at_once_leave_a_whole_store(project):
    processes = [project.start("-c", SWEEP, 100) for _ in range(2)]
    first, second = (finish(process).split()[1:] for process in processes)
    assert first == second
    assert project.sweep(100) == (0, *first)
    assert store.count(project.folder / ".trials") == 200
    assert len(list(project.folder.glob(".trials/*"))) == 2  # a batch for each curve


@posix_only
def test_a_full_disk_is_named_and_leaves_earlier_files_whole(project):
    """A small file system where one can be mounted, and else a limit on the size of a file."""
    mount = "mount -t tmpfs -o size=64k tmpfs"
    probe = ["unshare", "-rm", "sh", "-c", f"{mount} results"]
    if shutil.which("unshare") and not subprocess.run(probe, cwd=project.folder).returncode:
        fill = f"{mount} .trials && cp kept/* .trials && (cat /dev/zero > .trials/filler; true)"
        keep = "status=$?; rm kept/* .trials/filler; cp -r .trials/. kept; exit $status"
        before = ["unshare", "-rm", "sh", "-c", f'{fill}; "$@"; {keep}', "sh"]
    else:
        before = [
            "sh",
            "-c",
            'ulimit -f 1; "$@"; status=$?; cp -r .trials/. kept; exit $status',
            "sh",
        ]
    project.sweep(2)
    earlier = {file.name: file.read_bytes() for file in project.stored()}
    shutil.copytree(project.folder / ".trials", project.folder / "kept")

    errors = project.run("-c", SWEEP, 3, status=1, before=before)
    assert "could not write" in errors and "Earlier files are unchanged" in errors
    assert {file.name: file.read_bytes() for file in project.folder.glob("kept/*")} == earlier


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A sweep in this process, with a store of its own. It also gives the trials computed."""
    monkeypatch.setenv("EKI_TRIALS", str(tmp_path / "trials"))
    monkeypatch.setenv("EKI_PROGRESS", str(marks := tmp_path / "marks"))

    def run(trials, seed=0, **environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        marks.write_bytes(b"")
        settings = dict(members=5, dt=0.1, iterations=4, trials=trials)
        table = {m: Experiment("exp_sin", "eki", momentum=m, **settings) for m in ["none", "auto"]}
        return sweep(table, ["momentum"], seed), marks.read_text("utf-8").count("c")

    return run


def test_a_trial_depends_on_its_seed_and_number_alone(run):
    few, _ = run(2)
    more, computed = run(5)
    assert computed == 6 and more.isel(trial=[0, 1]).identical(few)
    first = more.cost.sel(iteration=1).values
    assert (first[0] == first[1]).all() and len(set(first[0])) == 5  # paired, and all different
    assert not (run(5, seed=1)[0].cost == more.cost).any()
    alone, computed = run(5, EKI_JOBS="1", EKI_FRESH="1")
    assert computed == 10 and alone.identical(more)


def test_a_fresh_run_reuses_its_own_trials_and_no_others(run):
    assert run(2, EKI_RUN="earlier")[1] == 4
    assert run(2, EKI_RUN="this", EKI_FRESH="1")[1] == 4
    assert run(3)[1] == 2


def test_damaged_entries_are_recomputed(run, tmp_path):
    run(1), run(2)  # so that each trial is a batch of its own
    whole, _ = run(3)
    cut, empty, flipped, *_ = (tmp_path / "trials").iterdir()
    cut.write_bytes(cut.read_bytes()[:-40])
    empty.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[content.index(b"\n", content.index(b"shape")) + 3] ^= 1
    flipped.write_bytes(content)
    again, computed = run(3)
    assert computed == 3 and again.identical(whole)


def test_with_no_writable_store_trials_run_and_a_notice_says_so(run, tmp_path):
    whole, _ = run(2)
    (file := tmp_path / "a file").touch()  # permissions alone would not stop root
    again, computed = run(2, EKI_TRIALS=str(file / "trials"))
    assert computed == 4 and again.identical(whole)
    (line,) = progress.notices(tmp_path)
    assert "Trials are not stored" in line and "EKI_TRIALS" in line
