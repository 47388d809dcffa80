"""Keep every test run away from the committed files, the stored trials and the user's settings."""

import gc
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")

PAPER = "01", "02", "03", "04"  # the notebooks of the paper's figures. The others count as slow
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def pytest_addoption(parser):
    parser.addoption("--keep", help="a folder in which a later session finds the notebooks' files")


def pytest_configure(config):
    scratch = tempfile.TemporaryDirectory(prefix="eki-tests-", ignore_cleanup_errors=True)
    config.add_cleanup(scratch.cleanup)
    for name in "EKI_OUT", "EKI_TRIALS", "EKI_PROGRESS", "IPYTHONDIR":
        os.environ[name] = str(Path(config.getoption("keep") or scratch.name, name).resolve())
    for name in "EKI_FRESH", "EKI_SCHEDULER", "EKI_DESTINATION", "PYTHONSTARTUP":
        os.environ.pop(name, None)
    # The tests start hundreds of processes, on cores that are already busy.
    os.environ |= dict.fromkeys(THREADS, "1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    gc.set_threshold(20_000)  # imports make many objects and little garbage
    if config.getoption("nbval", False):  # or a start-up warning would count as a cell's output
        import matplotlib.font_manager  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """First the notebooks, then the overview of their results, then the tests that read those."""
    items.sort(key=lambda item: (item.path.suffix != ".ipynb", item.path.stem == "00_overview"))
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        notebook = item.path.stem if item.path.suffix == ".ipynb" else given.get("regenerated_name")
        if notebook and not notebook.startswith(PAPER):
            item.add_marker("slow")
        if item.path.match("system/test_live.py"):  # it downloads Python, and starts it ten times
            item.add_marker("slow")
