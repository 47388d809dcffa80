"""The book of the stored notebooks, opened from disk in Chromium with the network off."""

import re
import shutil
import subprocess
import sys

import browser
import pages
import pytest
from playwright.sync_api import Error, expect, sync_playwright
from projects import ROOT, Project

PHONE = {"width": 390, "height": 844}
DESK = {"width": 1280, "height": 900}
METHOD = "notebooks/09_the_method.html"
PATIENCE = 120_000  # milliseconds, for a loaded machine

# A formula that MathJax left alone, rejected, or drew in red for an unknown command.
UNDRAWN = """() => [...document.querySelectorAll("article .math")]
    .filter(each => !each.querySelector("mjx-container svg")
        || each.querySelector('[data-mjx-error], [fill="red"]'))
    .map(each => each.textContent)"""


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
    chapters = [f"notebooks/{file.stem}.html" for file in ROOT.glob("notebooks/*.ipynb")]
    docs = [f"docs/{file.stem}.html" for file in ROOT.glob("docs/*.md")]
    assert set(chapters + docs) - set(listed) == {"notebooks/00_overview.html"}

    order = ["index.html", *(page for page in listed if page in chapters)]
    for page, following in zip(order, order[1:], strict=False):
        paragraphs = pages.parse(book / page).select("article p")
        last = [each for each in paragraphs if each.text.startswith("Next:")]
        assert last and last[-1].a["href"].endswith(following), page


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


def test_on_a_phone_every_page_is_drawn_and_none_scrolls_sideways(tab, book):
    tab.set_viewport_size(PHONE)
    found = []
    for file in sorted(book.rglob("*.html")):
        visit(tab, file)
        tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        if (width := tab.evaluate("document.documentElement.scrollWidth")) > PHONE["width"]:
            found.append(f"{file.name} is {width} pixels wide")
        found += [f"{file.name} does not draw {formula}" for formula in tab.evaluate(UNDRAWN)]
    assert found == []

    visit(tab, book / "index.html")
    tab.locator("button.primary-toggle:visible").first.click()
    tab.locator("nav.bd-links a:visible", has_text="The method").click()
    expect(tab).to_have_url(re.compile(METHOD))
    tab.wait_for_load_state()
