"""reproduce.py, run for real in a copy of the project."""

import json
import sys

import pages
import xarray as xr
from projects import SWEEP, posix_only

from eki_replication.chapters import prose
from eki_replication.command import notice
from eki_replication.experiments.engine import store

SMALL = "-p", "trials=3", "-p", "iterations=12"


def test_changed_parameters_go_apart_and_restyling_computes_nothing(project):
    before = project.committed()
    output = project.run("reproduce.py", "04", *SMALL, "-p", "dt=1e-3,0.5", "--seed", 7)
    (folder,) = project.folder.glob("runs/*")
    trials = store.count(project.folder / ".trials")
    assert str(folder) in output and trials == 24 and f" {trials} trials computed" in output
    assert project.committed() == before

    data = xr.load_dataset(folder / "results/04_time_steps.nc")
    assert data.cost.sizes == {"dt": 2, "momentum": 2, "trial": 3, "iteration": 12}
    assert list(data["dt"].values) == [1e-3, 0.5]
    assert json.loads(data.attrs["parameters"])["seed"] == 7
    assert pages.faults(*folder.rglob("*.html")) == []
    assert notice.HEADLINE in (folder / "book/notebooks/04_time_steps.html").read_text("utf-8")

    executed = (folder / "notebooks/04_time_steps.ipynb").read_text("utf-8")
    assert prose.NOT_CHECKED in executed and "committed ones" not in output

    project.edit("eki_replication/pictures/plots.py", "#0072b2", "#ff00ff")
    out = project.folder.parent / "{braces} and spaces"
    project.without_book(out)
    arguments = "time_steps", *SMALL, "-p", "dt=[0.001, 0.5]", "-p", "seed=7", "--out", out
    assert " 0 trials computed" in project.run("reproduce.py", *arguments)
    assert xr.load_dataset(out / "results/04_time_steps.nc").identical(data)
    picture = "figures/04_time_steps.png"
    assert (out / picture).read_bytes() != (folder / picture).read_bytes()


def test_a_wrong_coefficient_fails_the_check(project):
    before = project.without_book("runs/check").committed()
    assert "matches the committed result" in project.run("reproduce.py", "06", "--check")
    project.edit("eki/algorithm.py", "(j + 2)", "(j + 3)")
    process = project.start("reproduce.py", "06", "--check")
    assert "DIFFERS: error differs" in process.communicate()[0] and process.returncode == 1
    assert project.committed() == before


def test_a_failing_notebook_names_its_cell_and_replaces_nothing(project):
    project.edit("notebooks/06_continuous_limit.ipynb", "eki.problems.exp_sin()", "1 / 0")
    before = project.committed()
    (line,) = project.run("reproduce.py", "06", status=1).splitlines()
    assert "06_continuous_limit failed in cell In [" in line
    assert "`problem = 1 / 0`" in line and "ZeroDivisionError" in line
    assert project.committed() == before


def test_a_loop_too_long_for_memory_is_refused_where_it_would_run(project):
    errors = project.run("reproduce.py", "06", "-p", "dt=1e-20,1e-22", status=1)
    assert "dt = 4e+09 is too large for memory: the limit is 100,000" in errors


def test_a_refusal_is_one_line_and_does_no_work(project):
    (line,) = project.run("reproduce.py", "-p", "trails=3", status=2).splitlines()
    assert "'trials'" in line
    assert not project.stored() and not (project.folder / "runs").exists()


def test_a_console_and_a_locale_without_utf8_are_no_obstacle(project):
    project.environment |= {"PYTHONIOENCODING": "cp1252", "PYTHONUTF8": "0"}
    if sys.platform == "linux":  # then files are ASCII, unless an encoding is given
        project.environment |= {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0"}
    project.edit("eki_replication/command/run.py", "Writing to", "λ and Δ go to")
    assert r"\u03bb and \u0394 go to" in project.run("reproduce.py", "02", "--quick", "--out", "o")
    assert not (project.folder / "o/report.html").read_text("utf-8").isascii()


@posix_only
def test_it_ends_no_process_that_it_did_not_start(project):
    """After `exec`, the shell's child is the command's. That child outlives it, and says so."""
    child = "(while kill -0 $$ 2> /dev/null; do sleep 0.1; done; echo survived) &"
    before = ["sh", "-c", f'{child} exec "$@" 2> /dev/null', "sh"]
    process = project.start("reproduce.py", "--jobs", 0, before=before)
    assert process.wait() == 2
    assert process.communicate()[0] == "survived\n"


def test_files_in_the_working_folder_shadow_no_library(project):
    script, project.folder = project.folder / "reproduce.py", project.folder.parent / "work"
    project.folder.mkdir()
    project.without_book("out")
    for name in "random", "xarray", "pkgutil":
        (project.folder / f"{name}.py").write_text("raise SystemExit('shadowed')", "utf-8")
    assert "trials computed" in project.run(script, "04", "--quick", "--jobs", 1, "--out", "out")


def test_joblib_works_after_a_sweep(project):
    parallel = "import joblib; print(joblib.Parallel(2)(joblib.delayed(abs)(i) for i in [-1, -2]))"
    assert project.run("-c", SWEEP + parallel, 1).endswith("[1, 2]\n")
