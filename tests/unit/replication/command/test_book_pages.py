"""What the book makes of each thing that a page may hold."""

import shutil

import nbformat
import pages
import PIL.Image
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from eki_replication.chapters import prose
from eki_replication.command import notice
from eki_replication.command.book import build, contents
from eki_replication.evidence.tables import Table
from eki_replication.experiments.engine import project

OVERVIEW = """# The first page

[heading](../docs/a.md#when-δt-is-01), [as JupyterLab spells it](20_mine.ipynb#Things-to-try),
[file](../model.py), [folder](../figures), [outside](../../secret.txt), [no file](../gone.py),
[no heading](../docs/a.md#gone), [web](https://example.invalid/)

![near](../figures/dot.png) ![far](https://example.invalid/dot.png)

$$a = 1$$

<details><summary>Answer</summary>

It is **so**, for $b = 2$ and

$$c = 3$$

</details>
"""
DOC = """# A doc

## When Δt is 0.1

[back](../notebooks/00_overview.ipynb#the-first-page)
"""
USERS_TEXT = "<b>*a*|$b$ {math}`c`"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("book") / "a project"
    for name in "docs", "figures", "notebooks":
        (root / name).mkdir(parents=True)
    table = new_output("display_data", {"text/markdown": Table([{"x": USERS_TEXT}]).markdown()})
    shown = new_code_cell("t", outputs=[table, new_output("stream", text=prose.DIFFERS)])
    mine = [new_markdown_cell("# Mine?\n\n## Things to try"), shown]
    for name, cells in ("00_overview", [new_markdown_cell(OVERVIEW)]), ("20_mine", mine):
        nbformat.write(new_notebook(cells=cells), root / f"notebooks/{name}.ipynb")
    (root / "docs/a.md").write_text(DOC, "utf-8")
    (root / "model.py").write_bytes(b"model = 1")
    shutil.copy(root / "model.py", root.parent / "secret.txt")
    PIL.Image.new("RGB", (1, 1)).save(root / "figures/dot.png")
    (root / "book").mkdir()
    for name in ".eki-book", "left_from_an_earlier_build.html":
        (root / "book" / name).touch()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(project, "checkout", lambda: root)
        return root / "book", build.build(root, contents.pages(root))


@pytest.fixture
def book(built):
    return built[0]


def test_a_link_leads_to_a_page_a_heading_or_a_copy_or_is_plain_text(book):
    first = pages.parse(book / "index.html").article.section.p
    assert {link.text: link["href"] for link in first.find_all("a")} == {
        "heading": "docs/a.html#when-%CE%B4t-is-01",
        "as JupyterLab spells it": "notebooks/20_mine.html#things-to-try",
        "file": "files/model.py.txt",
        "no heading": "docs/a.html",
        "web": "https://example.invalid/",
    }
    assert "folder, outside, no file" in first.text
    assert pages.faults(*book.rglob("*.html")) == []


def test_each_fault_is_named(built):
    faults = built[1].splitlines()
    assert len(faults) == 3
    for cause in "no file gone.py", "no heading #gone", "no picture https://":
        assert any(cause in fault and "00_overview.ipynb" in fault for fault in faults), faults


def test_an_answer_holds_markdown_and_equations_are_numbered_through_it(book):
    article = pages.parse(book / "index.html").article
    assert article.details.strong.text == "so" and article.details.select("span.math")
    assert [each.text[:3] for each in article.select(".eqno")] == ["(1)", "(2)"]


def test_a_readers_notebook_joins_the_book_and_its_table_stays_text(book):
    sidebar = pages.parse(book / "index.html").select_one("nav.bd-links").text.split("\n")
    wanted = ["Overview", contents.OWN_NOTEBOOKS, "Mine?", "A doc"]
    assert [line for line in sidebar if line in wanted] == wanted
    assert pages.parse(book / "notebooks/20_mine.html").td.text == USERS_TEXT


def test_one_notebook_that_differs_puts_a_notice_on_every_page_that_may_quote_it(book):
    for name in "notebooks/20_mine.html", "index.html", "docs/a.html":
        assert pages.parse(book / name).article.text.strip().startswith(notice.HEADLINE), name


def test_a_new_build_replaces_the_old_one_whole(book):
    assert not (book / "left_from_an_earlier_build.html").exists()
