"""Every import path of a released version still leads to its module."""

import importlib
import pickle
import subprocess
import sys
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
