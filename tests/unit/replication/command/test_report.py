"""The entrance and the pages of a partial, a changed and a failed run, from the committed files."""

import json

import pages
import pytest
from projects import ROOT

from eki_replication.chapters import prose
from eki_replication.chapters.notebook import CHANGED
from eki_replication.command import notice, report
from eki_replication.command.book import build
from eki_replication.experiments import results
from eki_replication.experiments.engine import project

NAME = "06_continuous_limit"
PAGE = f"book/notebooks/{NAME}.html"


def copy(folder, pattern):
    """As if each notebook agreed with its text. Other tests say whether the stored ones do."""
    for file in ROOT.glob(f"[nfr]*s/{pattern}*"):
        (folder / file.parent.name).mkdir(exist_ok=True)
        content = file.read_bytes().replace(prose.DIFFERS.encode(), prose.AGREES.encode())
        (folder / file.relative_to(ROOT)).write_bytes(content)


def prints(folder, name, line):
    """Let the notebook's last cell of code have printed this line."""
    notebook = project.read(file := folder / "notebooks" / f"{name}.ipynb")
    cell = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"][-1]
    cell["outputs"] = [{"output_type": "stream", "name": "stdout", "text": line}]
    file.write_text(json.dumps(notebook), "utf-8")


def entrance(folder):
    return " ".join(pages.parse(report.write(folder, {NAME: 12.3}, 45)).text.split())


def reason(folder, name):
    file = folder / "notebooks" / f"{name}.ipynb"
    return notice.reason(notice.read(file), file)


def test_a_run_of_one_notebook_has_its_page_its_record_and_no_dead_link(tmp_path):
    copy(tmp_path, NAME)
    text, data = entrance(tmp_path), results.load(project.result_file(tmp_path, NAME))
    assert "no result of notebook 00, 01, 02," in text and "default settings" not in text
    assert "Run time: 45 s" in text and f"{NAME}: 12 s" in text
    assert data.attrs["parameters"] in text
    assert f"numpy {json.loads(data.attrs['versions'])['numpy']}" in text
    assert pages.parse(tmp_path / "report.html").find("a", href=PAGE)
    assert notice.HEADLINE not in pages.parse(tmp_path / PAGE).text
    assert pages.faults(*tmp_path.rglob("*.html")) == []


def test_a_changed_run_says_so_before_its_answer_and_shows_its_parameters_as_text(tmp_path):
    copy(tmp_path, NAME)
    data = results.load(file := project.result_file(tmp_path, NAME))
    changed = results.parameters_of(data) | {"seed": 7, "note": "<b>mine {{ total }}"}
    results.save(data.assign_attrs(parameters=json.dumps(changed)), file)
    prints(tmp_path, NAME, CHANGED)
    text = entrance(tmp_path)
    assert "changed parameters" in text and "seed = 7, note = '<b>mine {{ total }}'" in text
    assert pages.parse(tmp_path / PAGE).article.text.strip().startswith(notice.HEADLINE)


def test_the_notice_comes_first_once_and_goes_when_a_run_agrees_again(tmp_path):
    copy(tmp_path, NAME)
    prints(tmp_path, NAME, prose.DIFFERS)
    notebook = notice.read(file := tmp_path / f"notebooks/{NAME}.ipynb")
    notice.update(notebook, file)
    assert notice.OTHER_NUMBERS in notebook["cells"][0]["source"]
    assert json.dumps(notebook).count(notice.HEADLINE) == 1
    for cell in notebook["cells"]:
        cell.get("outputs", []).clear()
    notice.update(notebook, file)
    assert notice.HEADLINE not in json.dumps(notebook)


def test_the_overview_shares_the_doubts_of_the_notebooks_that_it_sums_up(tmp_path):
    copy(tmp_path, "[0-9]")
    assert [name for name in project.notebooks() if reason(tmp_path, name)] == []
    prints(tmp_path, NAME, prose.DIFFERS)
    assert reason(tmp_path, "00_overview") == notice.OTHER_RESULTS
    (tmp_path / f"notebooks/{NAME}.ipynb").unlink()
    assert reason(tmp_path, "00_overview") == notice.OTHER_RESULTS


@pytest.mark.parametrize("cause", ["Sphinx fails", "the reader has a folder named book"])
def test_a_failure_to_build_the_pages_loses_nothing(tmp_path, monkeypatch, capsys, cause):
    copy(tmp_path, NAME)
    if cause == "Sphinx fails":
        monkeypatch.setattr(build.Sphinx, "__init__", lambda *_, **__: 1 / 0)
    else:
        (tmp_path / "book").mkdir()
        (tmp_path / "book/thesis.tex").write_bytes(b"mine")
    before = {file: file.read_bytes() for file in tmp_path.glob("*/*")}
    assert "could not be built" in entrance(tmp_path)
    assert capsys.readouterr().err.startswith("warning: the results are kept")
    assert {file: file.read_bytes() for file in tmp_path.glob("*/*")} == before
    assert pages.parse(tmp_path / "report.html").find("a", href=f"notebooks/{NAME}.ipynb")
    assert pages.faults(tmp_path / "report.html") == []
