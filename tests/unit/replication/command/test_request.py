"""The command line and the notebooks' parameters, without running a notebook."""

import numpy as np
import pytest
from projects import ROOT

from eki_replication.chapters import parameters
from eki_replication.chapters.notebook import Notebook
from eki_replication.command import request
from eki_replication.experiments.engine import project
from eki_replication.experiments.experiment import Experiment
from eki_replication.experiments.sweep import sweep
from eki_replication.pictures import plots


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("01_main_comparisn", "'01_main_comparison'"),
        ("-p iteratons=3", "'iterations'"),
        ("04 -p constant=0.5", "parameter"),
        ("-p setup=txt", "'text'"),
        ("-p trials", "NAME=VALUE"),
        ("-p trials=0", "trials"),
        ("-p trials=2.5", "trials"),
        ("-p trials=1e9", "the limit is 20,000"),
        ("10 -p truths=1001", "the limit is 1,000"),
        ("-p members=1", "members"),
        ("-p dt=-1", "positive"),
        ("-p dt=nan", "positive"),
        ("02 -p dt=1,2", "one value"),
        ("04 -p dt=1,1", "different"),
        ("01 -p dt={darcey:1}", "'darcy'"),
        ("-p momentum=none", "compared with"),
        ("-p momentum=__import__('os')", "momentum"),
        ("-p seed=1 --seed 2", "twice"),
        ("--seed -1", "seed"),
        ("--jobs 0", "--jobs"),
        ("--check --quick", "--check"),
        ("--chek", "--chek"),
    ],
)
def test_a_bad_request_is_refused_by_name(line, message):
    with pytest.raises(ValueError) as refusal:
        request.read(line.split())
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("notebook", "setting", "value"),
    [
        ("2", "dt=1e-3", 0.001),
        ("02", "trials=1e2", 100),
        ("time_steps", "dt=1e-3", [0.001]),
        ("notebooks/04_time_steps.ipynb", "dt=1e-3,2", [0.001, 2]),
        ("04", "dt=[1e-3 2]", [0.001, 2]),
        ("01", "methods=eki, 'uki'", ["eki", "uki"]),
        ("01", "trials=3", {"exp_sin": 3, "lorenz96": 3, "darcy": 3}),
        ("01", "trials={darcy: 3}", {"exp_sin": 50, "lorenz96": 50, "darcy": 3}),
    ],
)
def test_values_are_read_as_a_person_means_them(notebook, setting, value):
    (changes,) = request.read([notebook, "-p", setting]).changes.values()
    assert changes == {setting.partition("=")[0]: value}


def test_only_the_standard_run_may_replace_the_committed_files():
    assert request.read([]).folder == request.read(["--seed", "0"]).folder == ROOT
    for line in "--quick", "--seed 1", "--check", "04 -p trials=3":
        assert request.read(line.split()).folder.parent == ROOT / "runs"
        with pytest.raises(ValueError, match="would replace"):
            request.read([*line.split(), "--out", str(ROOT)])


def test_a_notebook_that_runs_by_itself_keeps_its_files_apart(monkeypatch):
    monkeypatch.delenv("EKI_OUT")
    assert Notebook("04_time_steps", {}).folder == ROOT / "runs/04_time_steps"
    namespace = {"dt": "(1e-3, 2)", "trials": np.int64(3)}  # as papermill and people give them
    notebook = Notebook("04_time_steps", namespace)
    assert notebook.folder.parent == ROOT / "runs" and notebook.folder.name != "04_time_steps"
    assert (namespace["dt"], namespace["trials"]) == ([0.001, 2], 3)
    namespace["trials"] = 4
    with pytest.raises(ValueError, match="trials changed after"):
        notebook.save(None)
    namespace["trials"] = 3
    namespace["dt"].append(5)
    with pytest.raises(ValueError, match="dt changed after"):
        notebook.show(None)
    monkeypatch.setenv("EKI_OUT", str(ROOT))
    with pytest.raises(ValueError, match="the project's own folder"):
        Notebook("04_time_steps", {})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("dT", "dt"), ("Seed", "seed"), ("n_trials", "trials"), ("iteration", "iterations")],
)
def test_a_mistyped_parameter_is_refused_until_it_is_corrected(typed, meant):
    namespace = {typed: 3}
    with pytest.raises(ValueError, match=f"'{typed}': did you mean '{meant}'"):
        Notebook("04_time_steps", namespace)
    assert Notebook("04_time_steps", namespace).standard


def test_any_other_setting_that_no_cell_reads_is_named(capsys):
    Notebook("04_time_steps", {"ensemble_size": 3, "mine": 1, "In": ["%time 1\nprint(mine)"]})
    assert capsys.readouterr().err.splitlines() == [
        "warning: ensemble_size has no effect, because no cell reads it"
    ]


@pytest.mark.parametrize("name", project.notebooks())
def test_every_parameter_of_ours_is_read(name, capsys):
    assert Notebook(name, parameters.defaults(project.notebooks()[name])).standard
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (' "cells": [', '<<<<<<< HEAD\n "cells": [', "merge conflict"),
        ('"seed = 0', '"<<<<<<< local\\n",\n"seed = 0', "merge conflict"),
        ('"cells": [', '"cells": [[', "damaged"),
        ('"cells"', '"rooms"', "not a notebook"),
    ],
)
def test_a_notebook_that_cannot_be_read_is_named(tmp_path, monkeypatch, old, new, message):
    text = project.notebooks()["04_time_steps"].read_text("utf-8")
    (file := tmp_path / "04_time_steps.ipynb").write_text(text.replace(old, new, 1), "utf-8")
    monkeypatch.setattr(project, "notebooks", lambda: {file.stem: file})
    with pytest.raises(ValueError, match=f"04_time_steps.ipynb .*{message}"):
        request.read(["--quick"])


def test_a_figure_is_saved_with_no_type_3_font():
    notebook = Notebook("04_time_steps", {})
    notebook.show(plots.grid(1, 1)[0], "fonts")
    pdf = (notebook.folder / "figures/04_time_steps_fonts.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf


def test_the_defaults_are_the_papers_scale():
    default = {name[:2]: parameters.defaults(file) for name, file in project.notebooks().items()}
    assert default["01"]["trials"] == {"exp_sin": 50, "lorenz96": 50, "darcy": 10}
    scales = [[default[n][key] for key in ("members", "dt", "iterations")] for n in ("02", "03")]
    assert scales == [[25, 0.1, 500], [[10, 200], 0.01, 100]]
    assert default["04"]["dt"] == [0.25, 0.5, 0.75]


def test_a_sweep_too_large_for_memory_is_refused_at_once():
    settings = dict(members=5, momentum="none", iterations=100, trials=20_000)
    table = {dt: Experiment("exp_sin", "eki", dt=dt, **settings) for dt in range(1, 30)}
    with pytest.raises(ValueError, match="the limit is 50,000,000"):
        sweep(table, ["dt"], 0)
    with pytest.raises(ValueError, match="the limit is 2,000,000"):
        Experiment("exp_sin", "eki", dt=1, **settings | {"iterations": 10_000})
