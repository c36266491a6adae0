"""The page, in a real Chromium. STATECAST_SCREENSHOTS names a folder in which to keep pictures."""

import os
import time
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from statecast.client import Client
from statecast.models.kinds import KINDS
from tests.service.fixtures import wait_until

HTML = '<img src=x onerror="window.ran=1"><script>window.ran=1</script> &amp; #?%'
QUIET = ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync")
OFFLINE = ("disable-background-networking", "disable-component-update")


@pytest.fixture(scope="module")
def browser(program):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in (*QUIET, *OFFLINE, *as_root, "disable-dev-shm-usage", "window-size=1400,950"):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


class Page:
    def __init__(self, browser, url):
        self.browser = browser
        browser.get("about:blank")
        browser.get_log("browser")
        browser.get(url)

    def text(self, part):
        return self.browser.find_element(By.ID, part).text

    def wait_for(self, part, text):
        wait_until(lambda: text in self.text(part), 60)

    def traces(self):
        script = "return document.getElementById('chart').data.map(t => [t.name, t.y])"
        return dict(self.browser.execute_script(script))

    def keep_picture(self, name):
        if folder := os.environ.get("STATECAST_SCREENSHOTS"):
            self.browser.save_screenshot(Path(folder) / f"{name}.png")


def requests_per_second(count):
    minutes = np.arange(count)
    values = (
        200 + 40 * np.sin(minutes * 2 * np.pi / 1440) + np.random.default_rng(3).normal(0, 4, count)
    )
    values[-120] += 35
    values[-60:] -= 40
    return values, (int(time.time()) // 60 - count + minutes).astype("datetime64[m]")


def test_a_stream_whose_id_is_html_is_found_drawn_and_kept_live(browser, start_server):
    server = start_server(metrics_listen="127.0.0.1:0")
    values, times = requests_per_second(4000)
    with Client(server.address) as client:
        client.observe_batch(["/first", "fx/USDJPY", 'up{job="api"}'], [1, 2, 3])
        sent = client.observe_batch(
            HTML, values, times=times, quantiles=[0.95], include_predicted=True
        )
        page = Page(browser, f"http://{server.metrics_address}/")
        page.wait_for("about", "warming up")
        browser.find_element(By.ID, "find").send_keys("ONERROR")
        wait_until(lambda: page.text("streams") == HTML)
        browser.find_element(By.CSS_SELECTOR, "#streams a").click()
        page.wait_for("about", "4,000 ticks")
        page.keep_picture("page")
        traces, fan = page.traces(), client.forecast(HTML, 30, quantiles=[0.95]).steps
        assert traces["value"] == list(values[-200:])
        assert traces["90% band"] == list(sent.predicted_quantiles[-200:, 0])
        assert traces["forecast 90%"] == [step.forecast[0].quantiles[0.95] for step in fan]
        assert traces["volatility"] == list(sent.volatilities[-200:])
        assert traces["level_shift"] == list(sent.regime_probabilities["level_shift"][-200:])
        assert values[-120] in traces["anomaly"]
        client.observe(HTML, 123.25, time=times[-1] + 1)
        page.wait_for("figures", "123.25")
    assert page.text("name") == HTML
    assert browser.execute_script("return [window.ran, document.images.length]") == [None, 0]
    assert browser.get_log("browser") == []
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(r => r.name)"
    )
    assert {url.split("/")[2] for url in loaded} == {server.metrics_address}
    server.stop()
    page.wait_for("trouble", "does not answer")


def test_every_kind_is_drawn(browser, start_server):
    server, random = start_server(metrics_listen="127.0.0.1:0"), np.random.default_rng(0)
    with Client(server.address) as client:
        client.create_stream("empty")
        page = Page(browser, f"http://{server.metrics_address}/#stream=empty")
        page.wait_for("about", "0 ticks")
        for name, kind in KINDS.items():
            example = kind.examples[0]
            stream = client.create_stream(name, {**example.options, "kind": name})
            values = random.normal(size=(80, len(stream.value_names)))
            values = {
                "reals": values,
                "positives": np.exp(values / 9),
                "counts": abs(values).round(),
            }[example.takes]
            client.observe_batch(
                name, values, inputs=random.normal(size=(80, len(stream.input_names)))
            )
            browser.execute_script("location.hash = arguments[0]", urlencode({"stream": name}))
            page.wait_for("about", f"{name} ·")
            assert page.traces()["value"] == list(values[:, 0])
            page.keep_picture(name)
    assert browser.get_log("browser") == []


def test_the_page_shows_a_token_its_own_streams(browser, start_server):
    with Client(start_server().address) as client:
        client.observe_batch(["fx/a", "secret"], [1, 2])
    server = start_server(metrics_listen="127.0.0.1:0", tokens=f"{'f' * 16} read fx/")
    page = Page(browser, f"http://anyone:{'f' * 16}@{server.metrics_address}/#stream=secret")
    page.wait_for("trouble", "no such stream")
    wait_until(lambda: page.text("streams") == "fx/a")
