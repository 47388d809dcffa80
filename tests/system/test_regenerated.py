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


@pytest.mark.parametrize("name", [name for name in project.notebooks() if name != "00_overview"])
def test_the_result_is_the_committed_one(regenerated, name):
    committed = results.load(project.result_file(ROOT, name))
    assert check.differences(name, regenerated[name], committed) == []


def test_every_committed_figure_is_drawn(regenerated):
    drawn = {file.name for file in Path(os.environ["EKI_OUT"], "figures").iterdir()}
    assert drawn == {file.name for file in (ROOT / "figures").iterdir()}


def test_all_eight_curves_agree_with_the_authors(regenerated):
    assert [match.verdict for match in published.everything(regenerated)] == ["agrees"] * 8


def test_the_docs_list_the_regenerated_verdicts(regenerated):
    assert listing.page(regenerated) == (ROOT / "docs/claims.md").read_text("utf-8")
