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
        ("-p trials=10000 -p iterations=10000", "the limit is 2,000,000"),
        ("06 -p dt=1e-20,1e-22", "duration / √dt = 4e+10"),
        ("06 -p duration=1e300 -p dt=1e-300", "the limit is 100,000"),
        ("06 -p duration=9 -p members=5000", "the limit is 50,000,000"),
        ("10 -p long_iterations=20000", "the limit is 2,000,000"),
        ("10 -p truths=1000 -p trials=1000", "the limit is 50,000,000"),
        (f"04 -p trials=20000 -p dt={','.join(map(str, range(1, 14)))}", "limit is 50,000,000"),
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


def test_a_notebook_with_changed_parameters_keeps_its_files_apart(monkeypatch):
    monkeypatch.delenv("EKI_OUT")
    assert Notebook("04_time_steps", {}).folder == ROOT
    namespace = {"dt": "(1e-3, 2)", "trials": np.int64(3)}  # as papermill and people give them
    notebook = Notebook("04_time_steps", namespace)
    assert notebook.folder.parent == ROOT / "runs"
    assert (namespace["dt"], namespace["trials"]) == ([0.001, 2], 3)
    namespace["trials"] = 4
    with pytest.raises(ValueError, match="trials changed after"):
        notebook.save(None)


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
