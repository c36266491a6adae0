"""A headless Chromium, and the page as a reader sees it there."""

import base64
import os
import time
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

from selenium import webdriver
from selenium.webdriver.common.by import By

DESKTOP = {"width": 1280, "height": 860, "deviceScaleFactor": 1, "mobile": False}
PHONE = {"width": 375, "height": 667, "deviceScaleFactor": 2, "mobile": True}

_FLAGS = (
    *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "no-proxy-server"),
    *("disable-background-networking", "disable-component-update", "disable-dev-shm-usage"),
    *("hide-scrollbars", "disable-smooth-scrolling", "disable-extensions"),
)


def wait_until(condition, seconds=60):
    """It asks ever less often, because each question costs the browser some milliseconds."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause := min(1.5 * pause, 0.5))


def start_browser(chromium, chromedriver):
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in (*_FLAGS, *as_root):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(chromedriver))


class Page:
    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def command(self, name, **arguments):
        return self.browser.execute_cdp_cmd(name, arguments)

    def emulate(self, screen=DESKTOP, scheme="light", zone="UTC"):
        self.command("Emulation.setDeviceMetricsOverride", **screen)
        self.command("Emulation.setTouchEmulationEnabled", enabled=screen["mobile"])
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.command("Emulation.setEmulatedMedia", features=features)
        self.command("Emulation.setTimezoneOverride", timezoneId=zone)

    def load(self, url):
        self.browser.get("about:blank")
        self.browser.get_log("browser")
        self.browser.get(url)

    def go(self, **view):
        """With no new load, which saves parsing Plotly again."""
        self.run("location.hash = arguments[0]", urlencode(view))

    def open_stream(self, stream, **view):
        self.go(stream=stream, **view)
        wait_until(lambda: self.text("#name") == stream and self.text("#shown"))

    def address(self):
        return dict(parse_qsl(self.run("return location.hash.slice(1)")))

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def click(self, text):
        self.browser.find_element(By.PARTIAL_LINK_TEXT, text).click()

    def texts(self, selector):
        """Of the elements that can be seen."""
        script = """return [...document.querySelectorAll(arguments[0])]
            .filter((one) => one.checkVisibility()).map((one) => one.innerText)"""
        return self.run(script, selector)

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def wait_for(self, selector, text):
        try:
            wait_until(lambda: text in self.text(selector))
        except AssertionError:
            raise AssertionError(f"no {text!r} in {selector}, of: {self.text('body')}") from None

    def box(self, selector):
        script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
        return self.run(script, selector)

    def trace(self, name, axis="y"):
        script = """const trace = document.getElementById("chart").data
            ?.find(({ name }) => name === arguments[0]);
            return trace?.[arguments[1]] ?? []"""
        return self.run(script, name, axis)

    def layout(self):
        return self.run("return document.getElementById('chart').layout")

    def pixel(self, x, y):
        """Where a point of the chart's first panel is on the screen."""
        box, layout = self.box(".nsewdrag"), self.layout()
        (left, right), (low, high) = layout["xaxis"]["range"], layout["yaxis"]["range"]
        across, down = (x - left) / (right - left), (high - y) / (high - low)
        return box["left"] + across * box["width"], box["top"] + down * box["height"]

    def mouse(self, action, x, y, **more):
        self.command("Input.dispatchMouseEvent", type=f"mouse{action}", x=x, y=y, **more)

    def drag(self, start, end):
        held = {"button": "left", "buttons": 1}
        self.mouse("Moved", *start)
        self.mouse("Pressed", *start, **held, clickCount=1)
        self.mouse("Moved", *end, **held)
        self.mouse("Released", *end, button="left", clickCount=1)

    def touch(self, *points):
        """One finger comes down at the first point, and is lifted at the last."""
        for place, (x, y) in enumerate(points):
            action = "touchMove" if place else "touchStart"
            self.command("Input.dispatchTouchEvent", type=action, touchPoints=[{"x": x, "y": y}])
        self.command("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def focused(self):
        return self.browser.switch_to.active_element

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]

    def photograph(self, path, tallest=None):
        """The top of the page, down to its end or to so many pixels."""
        width, height = self.run("return [innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": 0, "width": width, "height": min(height, tallest or height)}
        picture = self.command(
            "Page.captureScreenshot", clip={**clip, "scale": 1}, captureBeyondViewport=True
        )
        Path(path).write_bytes(base64.b64decode(picture["data"]))
