"""nbval ignores pictures, so the numbers that it has just regenerated are compared here."""

import os
from pathlib import Path

import pytest
from projects import ROOT

from eki_replication.command import check
from eki_replication.evidence import published
from eki_replication.evidence.claims import listing
from eki_replication.experiments import results
from eki_replication.experiments.engine import project


@pytest.fixture(scope="module")
def regenerated(request):
    if not request.config.getoption("nbval"):
        pytest.skip("needs the notebooks to run first, as in `make test`")
    return results.load_all(Path(os.environ["EKI_OUT"]))


@pytest.fixture(params=list(project.notebooks()))
def regenerated_name(request):
    """conftest.py marks a test with this fixture as slow if that notebook is."""
    return request.param


def figures(folder, pattern):
    return {file.name for file in Path(folder, "figures").glob(pattern)}


def test_the_result_is_the_committed_one(regenerated, regenerated_name):
    if (name := regenerated_name) == "00_overview":  # which only sums up the others
        assert regenerated.keys() == project.notebooks().keys() - {name}
    else:
        committed = results.load(project.result_file(ROOT, name))
        assert check.differences(name, regenerated[name], committed) == []


def test_the_committed_figures_are_drawn(regenerated, regenerated_name):
    pattern = f"{regenerated_name}*"
    assert figures(os.environ["EKI_OUT"], pattern) == figures(ROOT, pattern)


@pytest.mark.slow
def test_no_committed_figure_is_left_over(regenerated):
    assert figures(os.environ["EKI_OUT"], "*") == figures(ROOT, "*")


def test_all_eight_curves_agree_with_the_authors(regenerated):
    assert [match.verdict for match in published.everything(regenerated)] == ["agrees"] * 8


@pytest.mark.slow
def test_the_docs_list_the_regenerated_verdicts(regenerated):
    assert listing.page(regenerated) == (ROOT / "docs/claims.md").read_text("utf-8")
