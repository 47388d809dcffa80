"""`eki.problems.darcy` is both a function and a folder."""

from pathlib import Path

import pytest

import eki
from eki.problems.darcy import Darcy
from eki_replication.experiments.engine import fingerprint
from eki_replication.experiments.experiment import Experiment

FILES = sorted(file.stem for file in Path(eki.__file__).parent.glob("problems/darcy/*.py"))


def test_the_name_is_still_the_function_after_the_solver_has_loaded():
    assert isinstance(eki.problems.darcy(), Darcy)
    assert isinstance(eki.problems.darcy("text"), Darcy)


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("problem", ["darcy", "exp_sin"])
def test_an_edit_to_any_of_its_files_voids_its_trials_and_no_others(problem, file):
    settings = dict(members=4, dt=1, momentum="none", iterations=1, trials=1)
    modules = Experiment(problem, "eki", **settings).modules()
    sources = fingerprint.read_sources()
    name = f"eki.problems.darcy.{file}"
    edited = sources | {name: sources[name] + b"\nedited = True\n"}
    same = fingerprint.fingerprint(modules, edited) == fingerprint.fingerprint(modules, sources)
    assert same == (problem != "darcy")
