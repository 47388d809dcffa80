"""What the book makes of each thing that a page may hold."""

import base64
import shutil
from urllib.parse import unquote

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
[no heading](../docs/a.md#gone), [web](https://example.invalid/), [data](../data.csv),
[here](#the-first-page)

[Kim and O'Hara (2016)](../docs/references.md), [Kim, 2020](../docs/references.md),
[the paper](../docs/references.md), [PEPit](../docs/references.md), [all](../docs/references.md),
[Nobody (1999)](../docs/references.md)

![near](../figures/dot.png) ![far](https://example.invalid/dot.png)

$$a = 1$$

<details><summary>Answer</summary>

It is **so**, for $b = 2$ and

$$c = 3$$

</details>

Two rows:
\\begin{align}
a &= b \\\\
c &= d
\\end{align}

Not in a line of its own: \\begin{align} a &= b \\end{align}
"""
DOC = """# A doc

## When Δt is 0.1

[back](../notebooks/00_overview.ipynb#the-first-page)
"""
BIBLIOGRAPHY = """# Bibliography

- **Vernon, Bach and Dunbar (2025).** The first.
- **Kim and O'Hara (2016).** The second.
- **Kim (2020).** The third.
- **[PEPit](https://example.invalid/)** is the fourth.
"""
USERS_TEXT = "<b>*a*|$b$ {math}`c`"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("book") / "a project"
    for name in "docs", "figures", "notebooks":
        (root / name).mkdir(parents=True)
    table = new_output("display_data", {"text/markdown": Table([{"x": USERS_TEXT}]).markdown()})
    shown = new_code_cell("t", outputs=[table, new_output("stream", text=prose.DIFFERS)])
    PIL.Image.new("RGB", (1, 1)).save(root / "figures/dot.png")
    png = base64.b64encode((root / "figures/dot.png").read_bytes()).decode()
    dot = [new_output("display_data", {"image/png": png})]
    described = new_code_cell("p", outputs=dot, metadata={"mystnb": {"image": {"alt": "A dot."}}})
    mine = [new_markdown_cell("# Mine?\n\n## Things to try"), shown, described]
    mine.append(new_code_cell("p", outputs=dot))
    for name, cells in ("00_overview", [new_markdown_cell(OVERVIEW)]), ("20_mine", mine):
        nbformat.write(new_notebook(cells=cells), root / f"notebooks/{name}.ipynb")
    (root / "docs/a.md").write_text(DOC, "utf-8")
    (root / "model.py").write_bytes(b"model = 1")
    shutil.copy(root / "model.py", root.parent / "secret.txt")
    (root / "docs/references.md").write_text(BIBLIOGRAPHY, "utf-8")
    (root / "data.csv").write_bytes(b"1,2")
    for name in "docs/._a.md", "docs/.draft.md", "notebooks/._20_mine.ipynb":
        (root / name).write_bytes(b"\x00\x05\x16\x07Mac OS X\xb0\xff")
    (root / "book").mkdir()
    for name in ".eki-book", "left_from_an_earlier_build.html":
        (root / "book" / name).touch()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(project, "checkout", lambda: root)
        patch.setenv("GITHUB_REPOSITORY", "someone/theirs")
        patch.setenv("GITHUB_SHA", "abc")
        return root / "book", build.build(root, contents.pages(root))


@pytest.fixture
def book(built):
    return built[0]


def followed(page, link):
    """The file that a link leads to, and the element there if it names one."""
    path, _, anchor = unquote(link["href"]).partition("#")
    file = (page.parent / path).resolve() if path else page
    return file, pages.parse(file).find(id=anchor) if anchor else None


def test_a_link_leads_to_a_heading_a_source_page_or_a_download_or_is_plain_text(book):
    page = book / "index.html"
    first = pages.parse(page).select("article section > p")[1]
    links = {link.text: link for link in first.find_all("a")}
    for text, file, heading in [
        ("heading", "docs/a.html", "When Δt is 0.1"),
        ("as JupyterLab spells it", "notebooks/20_mine.html", "Things to try"),
        ("here", "index.html", "The first page"),
    ]:
        found, section = followed(page, links[text])
        assert found == book / file and section.text.strip().startswith(heading)
    assert pages.parse(followed(page, links["file"])[0]).article.pre.text == "model = 1\n"
    assert followed(page, links["data"])[0].read_bytes() == b"1,2"
    assert links["web"]["href"] == "https://example.invalid/"
    assert "folder, outside, no file" in first.text and len(links) == 7
    assert pages.faults(*book.rglob("*.html")) == ["index.html: docs/a.html#gone"]


def test_a_citation_leads_to_its_own_entry(book):
    page = book / "index.html"
    links = pages.parse(page).select("article a[href*=references]")
    entries = [followed(page, link)[1] for link in links]
    ends = [entry and entry.text.split()[-1] for entry in entries]
    assert ends == ["second.", "third.", "first.", "fourth.", None, None]


def test_each_fault_is_named(built):
    faults = built[1].splitlines()
    causes = "no file gone.py", "'gone'", "no picture https://", "Nobody (1999)", r"\begin"
    assert len(faults) == len(causes), faults
    for cause in causes:
        assert any(cause in fault and "00_overview.ipynb" in fault for fault in faults), faults


@pytest.mark.parametrize("page, name", [("index", "00_overview"), ("notebooks/20_mine", "20_mine")])
def test_a_chapter_offers_its_notebook_and_its_places_on_the_web(book, page, name):
    page, path = book / f"{page}.html", f"notebooks/{name}.ipynb"
    download, *online = pages.parse(page).select("p.offer a")
    file, _ = followed(page, download)
    assert (file.name, file.read_bytes()) == (f"{name}.ipynb", (book.parent / path).read_bytes())
    assert [link["href"] for link in online] == [
        f"https://mybinder.org/v2/gh/someone/theirs/abc?urlpath=lab/tree/{path}",
        f"https://github.com/someone/theirs/blob/abc/{path}",
    ]


def test_a_picture_has_its_description_or_else_the_title_of_its_section(book):
    pictures = pages.parse(book / "notebooks/20_mine.html").select("article img")
    assert [each["alt"] for each in pictures] == [
        "A dot.",
        "A picture in the section “Things to try”",
    ]


def test_an_align_environment_is_an_equation(book):
    assert "a &= b" in pages.parse(book / "index.html").select_one("div.math.amsmath").text


def test_a_hidden_file_is_no_page(book):
    assert {file.name for file in (book / "docs").iterdir()} == {"a.html", "references.html"}
    assert [file.name for file in (book / "notebooks").iterdir()] == ["20_mine.html"]


def test_an_answer_holds_markdown_and_equations_are_numbered_through_it(book):
    article = pages.parse(book / "index.html").article
    assert article.details.strong.text == "so" and article.details.select("span.math")
    assert [each.text[:3] for each in article.select(".eqno")] == ["(1)", "(2)", "(3)"]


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
