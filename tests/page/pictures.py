"""Draw the manual's pictures of the page, on the demo's data: `python -m tests.page.pictures`."""

import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.page.browser import Page, start_browser, wait_until


@contextmanager
def demo_page():
    """The address of the page, while `statecast demo --page` runs."""
    command = [sys.executable, "-m", "statecast.cli", "demo", "--page"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield next(found[0] for line in demo.stdout if (found := re.search(r"http\S+", line)))
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate()


def draw(page, url, folder):
    page.load(url)
    wait_until(lambda: page.text("#open") and page.text("#total") and not page.text("#trouble"))
    page.photograph(folder / "page.png", page.box("#streams tbody tr:nth-child(9)")["bottom"])
    page.find("#open a").click()
    wait_until(lambda: page.text("#shown") and not page.text("#trouble"))
    page.photograph(folder / "page_stream.png", page.box("#figure")["bottom"] + 16)


if __name__ == "__main__":
    programs = map(shutil.which, ["chromium", "chromedriver"])
    with demo_page() as url, start_browser(*programs) as browser:
        page = Page(browser)
        page.emulate()
        draw(page, url, Path(__file__).parents[2] / "docs")
