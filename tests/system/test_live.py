"""The page "Beat the paper's momentum" in Chromium, from disk and with the network off."""

import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import browser
import numpy as np
import pages
import pytest
from live_page import PRESETS
from playwright.sync_api import expect, sync_playwright

from eki_replication.command.book import build, contents
from eki_replication.live import extension, runtime

PAGE = f"book/{extension.PAGE}.html"
PATIENCE = 300_000  # milliseconds, for a loaded machine

# Keeps the costs that the page last got from a worker, and counts the workers.
LISTEN = """window.workers = 0;
window.Worker = class extends Worker {
    constructor(...args) {
        super(...args);
        window.workers += 1;
        this.addEventListener("message", ({ data }) => window.costs = data.costs ?? window.costs);
    }
}"""


def needs(cause):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(cause)


def build_page(folder):
    """The faults of a book that has only this page."""
    wanted = [page for page in contents.pages(contents.home()) if page.name == extension.PAGE]
    return build.build(folder, wanted)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    try:
        runtime.fetch(*runtime.PYODIDE), runtime.fetch(*runtime.NUMPY)
    except OSError as error:
        needs(str(error))
    (folder := tmp_path_factory.mktemp("live") / "a sub-path").mkdir()
    assert build_page(folder) == ""
    return folder


@pytest.fixture(scope="module")
def chromium():
    if (path := browser.find()) is None:
        needs(browser.MISSING)
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def open_tab(chromium, address, **options):
    tab = chromium.new_page(**{"offline": True} | options)
    tab.set_default_timeout(PATIENCE)
    tab.add_init_script(LISTEN)
    tab.goto(address)
    return tab


@pytest.fixture(scope="module")
def tab(chromium, site):
    """One tab for many tests, so that each run also follows what the others have left behind."""
    opened, troubles = open_tab(chromium, (site / PAGE).as_uri()), []
    opened.on("pageerror", lambda error: troubles.append(str(error)))
    opened.on("requestfailed", lambda request: troubles.append(request.url[:200]))
    yield opened
    opened.close()
    assert troubles == []


def start(tab, code=None):
    if code is not None:
        tab.fill("#live-code", code)
    tab.get_by_role("button", name="Run", exact=True).press("Enter")


def run(tab, code=None):
    start(tab, code)
    expect(tab.locator("#live-progress")).to_be_hidden()
    return {name: tab.text_content(f"#live-{name}") for name in ("printed", "error", "score")}


def test_the_stored_result_needs_no_javascript_and_fits_a_phone(chromium, site):
    phone = {"width": 390, "height": 844}
    tab = open_tab(chromium, (site / PAGE).as_uri(), java_script_enabled=False, viewport=phone)
    assert tab.inner_text("#live-score") == extension.run_natively(PRESETS[0])["score"]
    assert tab.evaluate("document.getElementById('live-picture').naturalWidth") > 0
    assert tab.evaluate("document.documentElement.scrollWidth") <= phone["width"]
    tab.close()


def test_nothing_loads_or_runs_before_run_and_a_link_brings_no_code(chromium, site):
    tab = open_tab(chromium, (site / PAGE).as_uri() + "?code=print(1)&run=1#code=print(1)")
    expect(tab.locator("#live-run")).to_be_enabled()
    assert tab.input_value("#live-code") == PRESETS[0]
    assert tab.evaluate("[window.workers, typeof window.ekiPython]") == [0, "undefined"]
    tab.close()


def test_the_licences_are_shipped(site):
    text = (site / "book/_static/live/licences.txt").read_text("utf-8")
    for words in "Mozilla Public License", "PYTHON SOFTWARE FOUNDATION", "NumPy Developers":
        assert words in text
    assert pages.faults(site / PAGE) == []


def test_a_mistake_shows_its_line_and_what_is_printed_stays_text(tab):
    shown = run(tab, "print('<b>bold</b>')\nimport numpy\nnumpy.sqrt = None\nnumpy.zeors(3)")
    assert shown["printed"] == "<b>bold</b>\n"
    assert "line 4" in shown["error"] and "Did you mean: 'zeros'" in shown["error"]
    expect(tab.locator("#live-result")).to_be_hidden()


def test_an_endless_loop_is_cut_off_and_can_be_stopped(tab):
    start(tab, "import eki.algorithm\neki.algorithm.nudge = None\nwhile True: print('again')")
    expect(tab.locator("#live-printed")).to_contain_text("is cut off")
    tab.click("#live-stop")
    assert tab.inner_text("#live-status") == "Stopped."
    assert len(tab.text_content("#live-printed")) < 11_000
    tab.click("#live-reset")
    assert tab.input_value("#live-code") == PRESETS[0]


@pytest.mark.parametrize("number", range(len(PRESETS)))
def test_each_preset_agrees_with_native_python(tab, number):
    tab.select_option("#live-preset", index=number)
    assert tab.input_value("#live-code") == PRESETS[number]
    shown, native = run(tab), extension.run_natively(PRESETS[number])
    assert shown == {"printed": native["printed"], "error": "", "score": native["score"]}
    assert len(native["costs"]) == 30
    for ours, theirs in zip(tab.evaluate("window.costs"), native["costs"], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def test_it_runs_under_a_sub_path_of_a_server(chromium, site):
    handler = partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/{site.name}/{PAGE}"
        tab = open_tab(chromium, address, offline=False)
        shown = run(tab, "print(6 * 7)")
        tab.close()
        server.shutdown()
    assert (shown["printed"], shown["error"]) == ("42\n", "")


def test_a_lost_runtime_is_explained_and_the_stored_result_stays(chromium, site, tmp_path):
    shutil.copytree(site, tmp_path / "copy", ignore=shutil.ignore_patterns("python.js"))
    tab = open_tab(chromium, (tmp_path / "copy" / PAGE).as_uri())
    assert "its file is missing" in run(tab)["error"]
    expect(tab.locator("#live-picture")).to_be_visible()
    tab.close()


@pytest.mark.parametrize("ci", ["", "true"])
def test_without_npm_the_page_is_built_and_only_ci_has_a_fault(tmp_path, monkeypatch, ci):
    for name, value in {"CI": ci, "PATH": "", "XDG_CACHE_HOME": str(tmp_path / "empty")}.items():
        monkeypatch.setenv(name, value)
    faults = build_page(tmp_path)
    assert "npm is not installed" in faults if ci else faults == ""
    cell = pages.parse(tmp_path / PAGE).find(id="live")
    assert "install npm" in cell.text and "model runs" in cell.find(id="live-score").text
    assert cell.find("script") is None and pages.faults(tmp_path / PAGE) == []
