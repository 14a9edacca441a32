"""The HTML report displays correctly in a real Chromium."""

import os
import shutil

import networkx as nx
import pytest
from launching import lacking
from selenium import webdriver

import wsn_mpi
from wsn_mpi import Scenario

pytestmark = pytest.mark.slow

NAMES = ["<script>", '"><img src=x onerror=alert(1)>', "</td></table><b>&amp;"]
FLAGS = (
    "--headless --disable-gpu --disable-quic --disable-dev-shm-usage --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def browser():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (binary and (driver := shutil.which("chromedriver"))):
        lacking("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in (*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_page_load_timeout(60)
        yield chrome


def opened(browser, path, width=1200):
    """Opens a page, and returns its text.

    Checks that the page logs no error, shows every image, loads no other file, holds no script, and
    fits the window's width.
    """
    browser.set_window_size(width, 900)
    browser.get(path.as_uri())
    ask = browser.execute_script
    assert not (log := browser.get_log("browser")), log
    assert set(ask("return [...document.images].map(image => image.naturalWidth > 0)")) == {True}
    assert ask("return performance.getEntriesByType('resource').length") == 0
    assert ask("return document.scripts.length") == 0
    assert ask("return document.documentElement.scrollWidth <= innerWidth")
    return ask("return document.body.innerText")


@pytest.mark.parametrize("width", [1200, 500])
def test_a_run_with_names_that_look_like_markup(browser, tmp_path, width):
    scenario = Scenario.from_graph(nx.cycle_graph([*NAMES, "d"]), crash="<script>@4", epochs=5)
    wsn_mpi.run(scenario).save(folder := tmp_path / "<i>")
    text = opened(browser, wsn_mpi.report(folder), width)
    cells = browser.execute_script(
        "return [...document.querySelectorAll('td')].map(e => e.innerText)"
    )
    assert set(NAMES) <= set(cells)
    assert (browser.title, "<script>@4" in text) == ("Run: <i>", True)
    assert browser.execute_script("return [...document.images].map(image => image.alt)") == [
        *("The network", "The fused series", "Convergence", "Each node's estimate"),
        *("Variance", "Gains", "Who carries the load"),
    ]


def test_a_sweep_whose_failures_quote_markup(browser, tmp_path):
    sweep = wsn_mpi.sweep(Scenario(), {"crash": ["<script>@4", "1@4"]}, 2, tmp_path)
    assert "the network has no node <script>" in opened(browser, wsn_mpi.report(sweep))


def test_these_checks_notice_a_page_that_reaches_out(browser, tmp_path):
    path = wsn_mpi.report(wsn_mpi.run(Scenario(nodes=3)), tmp_path)
    path.write_text(path.read_text().replace("</body>", '<script src="more.js"></script></body>'))
    with pytest.raises(AssertionError, match="SEVERE"):
        opened(browser, path)
