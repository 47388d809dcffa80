"""The book of the stored notebooks, opened from disk in Chromium with the network off."""

import re
import runpy
import shutil
import subprocess
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import browser
import pages
import pytest
from playwright.sync_api import Error, expect, sync_playwright
from projects import ROOT, Project

import eki

PHONE = {"width": 390, "height": 844}
DESK = {"width": 1280, "height": 900}
METHOD = "notebooks/09_the_method.html"
REFERENCE = "docs/api.html"
PATIENCE = 120_000  # milliseconds, for a loaded machine

# A formula that MathJax left alone, rejected, or drew in red for an unknown command.
UNDRAWN = """() => [...document.querySelectorAll("article .math")]
    .filter(each => !each.querySelector("mjx-container svg")
        || each.querySelector('[data-mjx-error], [fill="red"]'))
    .map(each => each.textContent)"""

# A table with a column out of sight, or a figure that has shrunk until it cannot be read.
CRAMPED = """() => [
    ...[...document.querySelectorAll("article table")]
        .filter(each => each.scrollWidth > each.parentElement.clientWidth + 1),
    ...[...document.querySelectorAll(".cell_output img[style*=px]")]
        .filter(each => each.getBoundingClientRect().width < 0.65 * parseInt(each.style.width)),
].map(each => each.alt ?? each.rows[0].textContent)"""

# Press each copy button, and catch what it is about to put on the clipboard.
COPIED = """() => {
    const texts = [];
    document.addEventListener("copy", event => texts.push(event.target.value));
    document.querySelectorAll("details").forEach(each => each.open = true);
    document.querySelectorAll("button.copybtn").forEach(each => each.click());
    return texts;
}"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The folder of the book, and the command that built it."""
    project = Project(tmp_path_factory.mktemp("book") / "a clone")
    for name in ".binder", ".github", "benchmarks", "figures", "tests":  # pages link to these
        shutil.copytree(ROOT / name, project.folder / name)
    for name in "CITATION.cff", "Makefile", "environment.yml", "requirements.lock":
        shutil.copy(ROOT / name, project.folder)
    command = sys.executable, "-m", "eki_replication.command.book"
    options = {"cwd": project.folder, "env": project.environment, "errors": "replace"}
    return project.folder / "book", subprocess.run(command, capture_output=True, **options)


@pytest.fixture
def book(built):
    folder, done = built
    assert (folder / "index.html").exists(), done.stderr
    return folder


@pytest.fixture(scope="module")
def chromium():
    path = browser.find()
    if path is None:
        pytest.skip(browser.MISSING)
    with sync_playwright() as playwright:
        try:
            started = playwright.chromium.launch(executable_path=path)
        except Error as error:  # as when the system lacks a library that only root can install
            pytest.skip(f"{path} does not start: {error.message}")
        yield started


@pytest.fixture
def tab(chromium):
    """A tab that fails its test if a script crashes, or a page asks for what is not on disk."""
    context = chromium.new_context(offline=True, viewport=DESK)
    context.set_default_timeout(PATIENCE)
    expect.set_options(timeout=PATIENCE)
    page, troubles = context.new_page(), []

    def failed(request):
        cut_short = request.url.startswith("file:") and request.failure == "net::ERR_ABORTED"
        if not cut_short:  # by leaving the page
            troubles.append(f"{page.url}: {request.url}")

    page.on("pageerror", lambda error: troubles.append(f"{page.url}: {error}"))
    page.on("requestfailed", failed)
    yield page
    context.close()
    assert troubles == []


def visit(tab, file):
    tab.goto(file.as_uri())
    tab.evaluate("async () => { await window.MathJax?.startup?.promise }")


def test_the_build_finds_no_fault_and_no_link_or_anchor_is_broken(built, book):
    _, done = built
    assert (done.returncode, done.stderr) == (0, "")
    assert pages.faults(*book.rglob("*.html")) == []


def test_the_sidebar_has_every_page_and_the_order_of_the_next_links(book):
    sidebar = pages.parse(book / "index.html").select("nav.bd-links a")
    listed = [link["href"] for link in sidebar]
    chapters = [f"notebooks/{file.stem}.html" for file in ROOT.glob("notebooks/[!.]*.*")]
    docs = [f"docs/{file.stem}.html" for file in ROOT.glob("docs/*.md")]
    assert set(chapters + docs) - set(listed) == {"notebooks/00_overview.html"}

    order = ["index.html", *(page for page in listed if page in chapters)]
    for page, following in zip(order, [*order[1:], None], strict=True):
        paragraphs = pages.parse(book / page).select("article p")
        links = [each.a["href"] for each in paragraphs if "Next:" in each.text]
        marked = [each for each in paragraphs if "onward" in each.get("class", [])]
        assert len(marked) == len(links), page  # or the theme would show its own link too
        titles = [each.a.text.replace("’", "'") for each in paragraphs if "Next:" in each.text]
        assert titles == [link.text.strip() for link in sidebar if link["href"] == following]
        found = [(book / page).parent.joinpath(link).resolve() for link in links]
        assert found == ([book / following] if following else []), page


def test_every_citation_leads_to_an_entry(book):
    for file in book.rglob("*.html"):
        for link in pages.parse(file).select("article a[href$='references.html']"):
            assert not re.search(r"\d{4}| and [A-Z]", link.text), file.name


def test_each_public_name_has_an_entry_with_a_description_and_a_link_to_its_source(book):
    page = pages.parse(book / REFERENCE)
    entries = {each["id"]: each for each in page.select("section > dl.py > dt")}
    public = [f"{each.__name__}.{name}" for each in (eki, eki.problems) for name in each.__all__]
    taught = "Run Calibration Experiment sweep log_cost mean_interval grid momenta legend save"
    assert set(public) <= set(entries)
    assert set(taught.split()) <= {name.rpartition(".")[2] for name in entries}
    for name, entry in entries.items():
        assert entry.select(".viewcode-link") and entry.find_next_sibling("dd").p, name
    for member in "ask", "tell", "run", "save", "mean", "ensemble", "history", "finished":
        assert all(page.find(id=f"eki.{name}.{member}") for name in ("EKI", "ETKI", "UKI")), member
    assert [each["id"].split(".")[-1] for each in page.select("dt[id*='.Experiment.']")] == ["draw"]


@pytest.fixture
def server(book):
    """The address of the book, under a sub-path on a server that names no character set."""
    handler = partial(SimpleHTTPRequestHandler, directory=book.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        Thread(target=running.serve_forever).start()
        yield f"http://127.0.0.1:{running.server_port}/book"
        running.shutdown()


@pytest.mark.parametrize("served", [False, True], ids=["from disk", "from a server"])
def test_a_chapter_gives_its_notebook_and_leads_to_the_source(tab, book, server, served):
    tab.context.set_offline(not served)
    tab.goto(f"{server if served else book.as_uri()}/{METHOD}")
    with tab.expect_download() as started:
        tab.get_by_role("link", name="Download this notebook").click()
    assert started.value.suggested_filename == "09_the_method.ipynb"
    stored = ROOT / "notebooks/09_the_method.ipynb"
    assert started.value.path().read_text("utf-8") == stored.read_text("utf-8")

    tab.get_by_role("link", name="its source").click()
    expect(tab.locator("#invert")).to_contain_text("λⱼ")
    tab.wait_for_load_state()


def test_an_inherited_method_has_a_link_to_its_source(book):
    entry = pages.parse(book / "docs/api.html").find(id="eki.ETKI.tell")
    assert entry.select("a[href$='loop.html#Inversion.tell']")


def test_an_entry_of_the_reference_leads_to_its_source(tab, book):
    visit(tab, book / REFERENCE)
    tab.locator('[id="eki.ETKI"] .viewcode-link').click()
    expect(tab.locator(":target")).to_contain_text("class ETKI")
    tab.wait_for_load_state()


def test_what_each_button_copies_runs_by_itself(tab, book, tmp_path, monkeypatch):
    copied = {}
    for file in sorted(book.rglob("*.html")):
        if "_modules" not in file.parts and (examples := pages.parse(file).select("pre:has(.gp)")):
            visit(tab, file)
            texts = tab.evaluate(COPIED)
            assert len(texts) == len(examples), file.name
            copied |= {f"{file.stem}-{number}": text for number, text in enumerate(texts, start=1)}
    assert any("eki.ETKI(" in text for text in copied.values())
    failures = {}
    for name, text in copied.items():
        shutil.copytree(ROOT / "results", tmp_path / name / "results")
        monkeypatch.chdir(tmp_path / name)
        (script := tmp_path / name / "example.py").write_text(text, "utf-8")
        assert text.strip(), name
        try:
            runpy.run_path(str(script), run_name="__main__")
        except Exception as error:
            failures[text] = error
    assert failures == {}


def test_the_book_stays_light_when_another_site_has_asked_for_dark(tab, book):
    visit(tab, book / "docs/glossary.html")
    light = tab.screenshot()
    tab.emulate_media(color_scheme="dark")
    tab.evaluate("localStorage.mode = localStorage.theme = 'dark'")
    visit(tab, book / "docs/glossary.html")
    assert tab.screenshot() == light


def test_each_slider_changes_the_picture(tab, book):
    visit(tab, book / METHOD)
    sliders = tab.locator('.sliders input[type="range"]').all()
    picture = tab.locator(".sliders img").first
    assert len(sliders) == 3
    for slider in sliders:
        slider.press("Home")
        before = picture.screenshot()
        slider.press("End")
        picture.evaluate("image => image.decode()")
        assert picture.screenshot() != before


def test_an_answer_and_the_scaffolding_are_folded_until_they_are_opened(tab, book):
    visit(tab, book / METHOD)
    for words, content in ("Answer", "p"), ("Show the code", "pre"):
        folded = tab.locator("article details", has=tab.locator("summary", has_text=words)).first
        assert folded.count() == 1
        expect(folded.locator(f"{content}:not(summary *)").first).to_be_hidden()
        folded.locator("summary").click()
        expect(folded.locator(f"{content}:not(summary *)").first).to_be_visible()


def test_equations_are_drawn_and_numbered(tab, book):
    visit(tab, book / METHOD)
    equations = tab.locator("article div.math")
    expect(equations.first.locator("mjx-container > svg")).to_be_visible()
    numbers = equations.locator(".eqno").all_inner_texts()
    assert numbers == [f"({n + 1})" for n in range(equations.count())]


def test_a_formula_that_cannot_be_drawn_is_noticed(tab, book):
    visit(tab, book / METHOD)
    assert tab.evaluate(UNDRAWN) == []
    formulas = r'<p class="math">\(\unknown\)</p><p class="math">\(a^\)</p>'
    tab.locator("article").evaluate("(article, html) => article.innerHTML = html", formulas)
    tab.evaluate("async () => { await MathJax.typesetPromise() }")
    assert len(tab.evaluate(UNDRAWN)) == 2


def test_the_search_leads_to_a_page(tab, book):
    visit(tab, book / "index.html")
    tab.locator(".search-button-field:visible").first.click()
    tab.locator("input[name=q]:visible").fill("Langevin")
    tab.keyboard.press("Enter")
    tab.locator("#search-results a", has_text="Bibliography").first.click()
    expect(tab).to_have_url(re.compile("docs/references.html"))
    tab.wait_for_load_state()


def test_a_search_for_a_class_lists_its_entry_first(tab, book):
    tab.goto(f"{(book / 'search.html').as_uri()}?q=ETKI")
    expect(tab.locator("#search-results li a").first).to_have_text("eki.ETKI")


def test_on_a_phone_the_contents_close_and_the_sliders_share_a_screen_with_the_curve(tab, book):
    tab.set_viewport_size(PHONE)
    visit(tab, book / METHOD)
    tab.locator("button.secondary-toggle:visible").first.click()
    tab.locator("dialog[open] a", has_text="Play with it").click()
    expect(tab.locator("dialog[open]")).to_have_count(0)
    assert tab.evaluate(CRAMPED) == []
    header = tab.locator(".bd-header-article").bounding_box()
    assert tab.locator(".sliders").bounding_box()["height"] < PHONE["height"] - header["height"]


@pytest.mark.slow
def test_on_a_phone_every_page_is_drawn_and_none_scrolls_sideways(tab, book):
    tab.set_viewport_size(PHONE)
    found = []
    written = [file for file in sorted(book.rglob("*.html")) if "_modules" not in file.parts]
    for file in *written, book / "_modules/eki/algorithm.html":  # the source pages are all alike
        visit(tab, file)
        tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        if (width := tab.evaluate("document.documentElement.scrollWidth")) > PHONE["width"]:
            found.append(f"{file.name} is {width} pixels wide")
        found += [f"{file.name} does not draw {formula}" for formula in tab.evaluate(UNDRAWN)]
        found += [f"{file.name} has no room for {each}" for each in tab.evaluate(CRAMPED)]
    assert found == []

    visit(tab, book / "index.html")
    tab.locator("button.primary-toggle:visible").first.click()
    tab.locator("nav.bd-links a:visible", has_text="The method").click()
    expect(tab).to_have_url(re.compile(METHOD))
    tab.wait_for_load_state()
