"""Readers' copies of each release's notebooks, unchanged, run against today's package."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from projects import ROOT

from eki_replication.chapters import parameters, prose
from eki_replication.chapters.notebook import Notebook
from eki_replication.command.execute import execute
from eki_replication.experiments import results
from eki_replication.experiments.engine import project
from eki_replication.experiments.engine.workers import ONE_THREAD

pytestmark = pytest.mark.slow

COPIES = sorted(ROOT.glob("tests/stored/notebooks_*/*.ipynb"))
OVERVIEWS = [file for file in COPIES if file.stem == "00_overview"]


def each(files):
    return pytest.mark.parametrize("file", files, ids=lambda f: f"{f.parent.name}-{f.stem}")


@pytest.fixture(scope="module")
def runs(request, tmp_path_factory):
    """Each copy has a folder of its own. An overview's is empty, so it shows today's results."""

    def run(source, folder):
        environment = ONE_THREAD | {"EKI_OUT": str(folder), "EKI_JOBS": "1"}
        execute(source, parameters.quick(source), folder / source.name, environment)
        return folder

    tests = [item for item in request.session.items if item.path == request.path]
    wanted = [item.callspec.params["file"] for item in tests if "runs" in item.fixturenames]
    with ThreadPoolExecutor(2) as pool:
        yield {file: pool.submit(run, file, tmp_path_factory.mktemp(file.stem)) for file in wanted}


def test_every_release_has_its_copies():
    assert Counter(file.parent.name[-1] for file in COPIES) == {"1": 8, "2": 12, "3": 15}


@each([file for file in COPIES if file not in OVERVIEWS])
def test_a_copy_saves_its_result_and_its_figure(runs, file):
    folder = runs[file].result()
    assert list(results.load_all(folder)) == [file.stem]
    assert list(folder.glob(f"figures/{file.stem}*.png"))
    assert "has no effect, because" not in (folder / file.name).read_text("utf-8")


@each(OVERVIEWS)
def test_the_overview_shows_todays_results(runs, file):
    shown = (runs[file].result() / file.name).read_text("utf-8")
    if file.parent.name == "notebooks_3":  # it has a picture of the results, and no table
        assert (runs[file].result() / "figures/00_overview_effects.png").exists()
        assert prose.NOT_CHECKED not in shown and "needs ? times" not in shown
    else:
        assert all(f"| {name} |" in shown for name in results.load_all(ROOT))


@each(COPIES)
def test_every_released_parameter_is_still_accepted(file):
    today = parameters.defaults(project.notebooks()[file.stem])
    released = parameters.defaults(file)
    assert released.keys() <= today.keys()
    parameters.checked(released, today)


@each([file for file in COPIES if "01" <= file.stem[:2] <= "04"])
def test_the_released_parameters_are_still_the_standard_run(file):
    """That includes the first notebook 02, which lacks the parameter `schedules`."""
    released = parameters.defaults(file)
    notebook = Notebook(file.stem, dict(released))
    assert notebook.standard
    assert results.recorded(notebook.parameters) == results.recorded(released)
