"""Every import path of a released version still leads to its module."""

import ast
import importlib
import json
import pickle
import subprocess
import sys
from types import ModuleType
from unittest import mock

import pytest
from projects import ROOT

import eki
import eki_toolbox.extensions.momentum
from eki_toolbox.calibration.running import own_modules

PATHS = (ROOT / "tests/stored/modules_3.txt").read_text("utf-8").split()


@pytest.mark.parametrize("path", PATHS)
def test_an_old_path_gives_the_very_module_of_the_new_one(path):
    module = importlib.import_module(path)
    assert module is sys.modules[module.__name__] and module.__spec__.name == module.__name__
    assert module.__file__


def test_a_patch_through_an_old_path_takes_effect():
    with mock.patch("eki.extensions.momentum.RELAXATION", 0.125):
        assert eki_toolbox.extensions.momentum.RELAXATION == 0.125


def test_every_form_of_import_works():
    code = (
        "import eki.replication.sweep\n"
        "from eki.problems.darcy import nodes\n"
        "from eki.replication import plots\n"
        "from eki.momentum import coefficient\n"
        "from eki import *\n"
        "eki.replication.sweep.sweep, eki.calibration.Calibration, plots.grid, nodes.DarcyNodes\n"
        "eki.momentum.coefficient, EKI, eki.problems.darcy.__call__"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    with pytest.raises(ModuleNotFoundError, match="eki.replication.nothing"):
        importlib.import_module("eki.replication.nothing")


def test_a_pickle_that_names_an_old_path_opens():
    assert pickle.loads(b"ceki.calibration.priors\nPrior\n.") is eki.Prior


def test_none_of_our_packages_is_sent_to_workers_as_the_users_own_code():
    importlib.import_module("eki_replication.experiments.sweep")
    assert not [name for name in own_modules.loaded() if name.startswith("eki")]


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("tests/stored/notebooks_*/*.ipynb")), ids=lambda f: str(f)[-30:]
)
def test_every_name_that_a_released_notebook_takes_from_a_module_is_there(file):
    """A quick run of a copy does not reach all of its lines."""
    cells = [c for c in json.loads(file.read_bytes())["cells"] if c["cell_type"] == "code"]
    nodes = list(ast.walk(ast.parse("\n".join("".join(cell["source"]) for cell in cells))))
    names = {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and " eki" in ast.unparse(node):
            exec(ast.unparse(node), names)
    for node in nodes:
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.pop(node.id, None)  # the notebook gives this name another meaning
    assert "Notebook" in names
    for text in {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)}:
        first, *rest = text.split(".")
        value = names.get(first)
        for name in rest:
            known = isinstance(value, ModuleType) and name.isidentifier()
            value = getattr(value, name) if known else None
