"""The page's jobs, in a real Chromium. They are in one file so that they share it."""

import os
import re
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from statsmodels.datasets import macrodata

from statecast.analysis import run
from statecast.client import Client, Tick
from statecast.models.kinds import KINDS
from tests.page.browser import DESKTOP, PHONE, wait_until
from tests.page.conftest import LEVEL, WATCHED
from tests.page.pictures import demo_page, draw
from tests.service.fixtures import free_port

HTML = '<img src=x onerror="window.ran=1"><script>window.ran=1</script> &amp; #?%'
PAIR = {
    "kind": "linear",
    "states": ["x", "z"],
    "transition": [[1, 0], [0, 1]],
    "design": [[1, 0], [0, 1]],
    "state_covariance": [[0.01, 0], [0, 0.01]],
    "observation_covariance": [[1, 0], [0, 1]],
}
NAMES = "#streams tbody a"

both_widths = pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])


def host(number):
    return f'cpu{{host="h{number:03}",zone="z{number // 5:02}"}}'


BROKEN, LONE, MENDED = [host(n) for n in range(435, 440)], host(301), [host(n) for n in range(5)]


def minutes(count):
    return np.datetime64("now", "m") - np.arange(count)[::-1]


def milliseconds(times):
    return np.asarray(times, "datetime64[ms]").astype(int).tolist()


def noise(*shape):
    return 100 + np.random.default_rng(0).normal(size=shape).round(2)


def send(client, name, values, model=LEVEL, *, keep=None, **more):
    client.create_stream(name, model, keep=keep)
    return client.observe_batch(name, values, **more)


@pytest.fixture(scope="module")
def fleet(client):
    """500 hosts. One zone died half an hour ago, and another was down for a while before that."""
    values, times, ids = noise(500, 460), minutes(460), list(map(host, range(500)))
    values[435:440, -30:], values[301, -5:], values[:5, -120:-100] = 0, 170, 40
    client.observe_batch(np.repeat(ids, 460).tolist(), values.ravel(), times=np.tile(times, 500))
    return pd.DataFrame(values.T, times, ids)


@pytest.fixture(scope="module")
def spiked(client):
    values, times = noise(150), minutes(150)
    values[100] = 108.5
    answers = send(
        client, "spiked", values, times=times, quantiles=[0.05, 0.95], include_predicted=True
    )
    return values, milliseconds(times), answers


# The fleet


@both_widths
def test_it_opens_on_what_is_broken_and_what_happened_before(page, fleet, screen):
    page.emulate(screen)
    page.go()
    page.wait_for("#headline", "6 of 500 streams are in an incident")
    assert page.texts("#open h3") == ['cpu{zone="z87"} · 5 streams together']
    links = page.texts("#open a")
    assert (sorted(links[:5]), links[5:]) == (BROKEN, [LONE])
    assert f"since {fleet.index[-30]:%H:%M}" in re.sub(r"\d+ \w+, ", "", page.text("#open header"))
    assert page.texts("#open .departure")[0].startswith("fell to 0, usually ")
    page.wait_for("#total", "500 streams")
    assert set(page.texts(NAMES)[:6]) == {*BROKEN, LONE}
    assert len(page.texts("#streams .spark path:not(.away)")) == 50
    assert page.run("return document.documentElement.scrollWidth") == screen["width"]

    assert page.texts("#closed h3") == ['cpu{zone="z00"} · 5 streams together']
    page.find("#closed summary").click()
    assert sorted(page.texts("#closed a")) == MENDED
    page.click(MENDED[0])
    page.wait_for("#incidents", "fell to 40")
    wait_until(lambda: page.text("#shown"))
    [shade] = page.layout()["shapes"]
    assert 100 < page.trace("usual band")[page.trace("value").index(40) + 15] < 105
    assert abs(shade["x0"] - milliseconds(fleet.index)[-120]) <= 3 * 60_000


def test_a_stream_that_fell_silent_is_named(page, client, monkeypatch):
    monkeypatch.setattr("statecast.service.page.fleet.SILENT_SECONDS", -1)
    send(client, "quiet", noise(30), times=minutes(30) - 40)
    page.go(hours=168)
    wait_until(lambda: "quiet" in page.texts("#open .warning a"))
    assert "fell silent" in page.text("#headline")
    client.delete_stream("quiet")


def test_the_table_is_ordered_and_paged_across_all_streams(page, fleet):
    page.go(find="cpu")
    page.wait_for("#total", "500 streams match")
    last = fleet.iloc[-1]
    page.click("Last value")
    page.wait_for("th[aria-sort]", "Last value")
    assert last[page.texts(NAMES)].tolist() == last.nlargest(50).tolist()
    page.click("Last value")
    wait_until(lambda: sorted(page.texts(NAMES)[:5]) == BROKEN)
    page.click("Stream")
    wait_until(lambda: page.texts(NAMES) == list(fleet)[:50])
    page.find("#pages a:last-child").click()
    wait_until(lambda: page.texts(NAMES) == list(fleet)[50:100])
    page.go(find="cpu", order="stream_id", offset=9_999)
    wait_until(lambda: page.texts(NAMES) == list(fleet)[450:])


def test_a_phone_orders_the_table_by_a_menu(page, fleet):
    page.emulate(PHONE)
    page.go(find="cpu")
    wait_until(
        lambda: page.text("#order") and page.find("#order").get_property("value") == "severity"
    )
    Select(page.find("#order")).select_by_visible_text("Next")
    page.wait_for("th[aria-sort]", "Next")
    assert page.texts(NAMES)[0] == LONE


def test_the_keyboard_finds_opens_reads_and_leaves_a_stream(page, fleet):
    page.go()
    page.run("document.activeElement.blur()")
    page.press("/", "Z87 h437 ")
    page.wait_for("#total", "1 stream matches")
    page.press(Keys.ENTER)
    page.wait_for("#status", "In an incident")
    assert page.focused().text == host(437)
    wait_until(lambda: page.text("#shown"))
    for _ in range(15):
        if page.focused().get_attribute("id") != "plot":
            page.press(Keys.TAB)
    page.press(Keys.LEFT, Keys.LEFT)
    assert f"{fleet.index[-2]:%H:%M}" in page.text("#readout")
    page.press("+")
    wait_until(lambda: "last" in page.address())
    page.press("0")
    wait_until(lambda: "last" not in page.address())

    page.go(find="z87")
    page.wait_for("#total", "5 streams match")
    page.find(NAMES).send_keys(Keys.ENTER)
    wait_until(lambda: page.text("#shown"))
    opened = page.focused().text
    page.find("#back").send_keys(Keys.ENTER)
    wait_until(lambda: page.text("#total"))
    assert (page.focused().tag_name, page.focused().text) == ("a", opened)


# A stream


def test_a_stream_is_drawn_as_it_was_answered_and_a_spike_tells_its_score(page, client, spiked):
    values, times, answers = spiked
    page.open_stream("spiked")
    assert (page.trace("value", "x"), page.trace("value")) == (times, list(values))
    assert_allclose(page.trace("90% band")[-140:], answers.predicted_quantiles[-140:, 1], 1e-6)
    assert_allclose(page.trace("volatility")[-140:], answers.volatilities[-140:], 1e-6)
    steps = client.forecast("spiked", 30, quantiles=[0.05, 0.95]).steps
    for name, level in (("forecast 90%, lower", 0.05), ("forecast 90%", 0.95)):
        assert page.trace(name)[1:31] == [step.forecast[0].quantiles[level] for step in steps]
    assert page.trace("anomaly") == [108.5]
    assert "Regime" not in page.text("#titles") + page.text("#figures")  # it has only one

    x, y = page.pixel(times[100], 108.5)
    page.mouse("Moved", x + 4, y)
    page.wait_for("#readout", f"anomaly score\n{answers.anomaly_scores[100]:.1f}")
    assert re.search(r"value\n108.5\n.*90% band\n[\d.]+ to [\d.]+\n", page.text("#readout"), re.S)
    page.mouse("Moved", *page.pixel(times[-1], values[-1]))
    page.wait_for("#readout", f"value\n{values[-1]:g}")
    assert "forecast" not in page.text("#readout")
    page.mouse("Moved", *page.pixel(times[-1] + 600_000, steps[9].forecast[0].median))
    page.wait_for("#readout", "10 steps ahead")
    assert "value" not in page.text("#readout")


def test_a_vertical_zoom_outlasts_new_ticks_and_zooming_out_shows_a_new_spike(page, client):
    send(client, "zoomed", noise(100))
    page.open_stream("zoomed")
    page.drag(page.pixel(50, 101), page.pixel(50, 99))
    wait_until(lambda: np.allclose(page.layout()["yaxis"]["range"], [99, 101], atol=0.1))
    chosen = page.layout()["yaxis"]["range"]
    client.observe("zoomed", 150)
    wait_until(lambda: page.trace("value")[-1] == 150)
    assert page.layout()["yaxis"]["range"] == chosen
    page.click("All")
    wait_until(lambda: page.layout()["yaxis"]["range"][1] > 150)


def test_a_zoom_on_ticks_that_have_gone_shows_what_is_kept(page, client):
    send(client, "aging", noise(100))
    page.open_stream("aging")
    page.drag(page.pixel(20.5, 100), page.pixel(40.5, 100))
    wait_until(lambda: len(page.trace("value")) < 25)
    client.observe_batch("aging", noise(5_000))
    page.wait_for("#shown", "no longer kept")
    assert page.trace("value", "x")[-1] == 5_100 < page.layout()["xaxis"]["range"][1]


def test_a_long_history_is_thinned_with_its_spikes_and_a_zoom_fetches_the_rest(page, client):
    values, times = noise(60_001), minutes(60_001)
    values[[1_234, 40_000]] = 130, 70
    send(client, "long", values[:-1], keep=100_000, times=times[:-1])
    page.open_stream("long")
    assert "60,000 ticks" in page.text("#shown")
    drawn = dict(zip(page.trace("value", "x"), page.trace("value"), strict=True))
    whole = dict(zip(milliseconds(times), values, strict=True))
    assert len(drawn) < 3_000 and drawn.items() <= whole.items()
    assert {130, 70} <= set(drawn.values()) & set(page.trace("anomaly"))
    client.observe("long", values[-1], time=times[-1])
    page.wait_for("#shown", "60,001 ticks")
    assert page.trace("value")[-2:] == list(values[-2:])
    start, end = milliseconds(times[[1_200, 1_299]])
    page.go(stream="long", **{"from": start, "to": end})
    wait_until(lambda: page.trace("value") == list(values[1_200:1_300]))
    wait_until(lambda: len(page.trace("state")) == 100)


def test_an_amendment_is_marked_and_the_figures_stay_as_they_were_issued(page, client):
    values, times = noise(440), minutes(440)
    values[400] = 1_000
    asked = {"quantiles": [0.95], "include_predicted": True}
    answers = send(client, "amended", values, WATCHED, keep=500, times=times, **asked)
    page.open_stream("amended")
    assert 1_000 in page.trace("anomaly") and "rose to 1,000" in page.text("#incidents")
    client.amend("amended", put=[Tick("amended", 100.25, time=times[400])])
    wait_until(lambda: page.trace("value")[400] == 100.25)
    assert 100.25 not in page.trace("anomaly")
    assert_allclose(page.trace("90% band")[-90:], answers.predicted_quantiles[-90:, 0], 1e-6)
    shapes = {shape["name"]: shape["x0"] for shape in page.layout()["shapes"]}
    assert shapes == dict.fromkeys(["withdrawn", "change"], milliseconds(times[400]))
    assert not page.text("#incidents")
    client.update_stream("amended", {**WATCHED, "noise_variance": 2}, keep_state=True)
    wait_until(lambda: len(page.texts("#changes .row")) == 2)
    for change in client.get_stream("amended").changes:
        assert change.summary in page.text("#changes")


def test_only_the_guilty_value_is_ringed_and_the_address_names_the_value(page, client):
    values = noise(100, 2)
    values[70] = 100, 120
    send(client, "pair", values, {**PAIR, "observed": ["bid", "ask"]})
    page.open_stream("pair")
    assert page.trace("anomaly") == []
    Select(page.find("#value")).select_by_visible_text("ask")
    wait_until(lambda: page.trace("anomaly") == [120])
    assert page.address() == {"stream": "pair", "value": "ask"}
    page.go(find="pair")
    page.open_stream("pair", value="ask")
    assert page.trace("value") == list(values[:, 1])

    client.delete_stream("pair")
    page.wait_for("#trouble", "no such stream")
    assert not page.text("#figure")
    send(client, "pair", values, {**PAIR, "observed": ["high", "low"]})
    page.wait_for("#legend", "high")
    assert [option.text for option in Select(page.find("#value")).options] == ["high", "low"]
    assert not page.text("#trouble")


@pytest.mark.parametrize(
    ("level", "size", "shown"), [(1_234_565.8, 1, "1,234,565.8"), (1.08123, 1e-5, "1.08123")]
)
def test_a_card_keeps_the_digits_that_place_a_value_in_its_band(page, client, level, size, shown):
    model = {**LEVEL, "level_variance": 0, "noise_variance": size**2}
    send(client, shown, np.full(50, level), model)
    page.open_stream(shown)
    _, value, band = page.texts("#figures div")[0].splitlines()
    low, high = re.fullmatch(r"90% band (\S+) to (\S+)", band.replace(",", "")).groups()
    assert value == shown
    reach = 1.645 * size * np.sqrt(1 + 1 / 49)
    assert_allclose([float(low), float(high)], [level - reach, level + reach], 0, size / 50)


def test_a_nairu_stream_shows_the_nairu_and_dates_its_forecast(page, client):
    us = macrodata.load_pandas().data
    us = pd.DataFrame({"unemployment": us.unemp, "inflation": 100 * us.cpi.pct_change(4)})[-60:]
    us.index = pd.date_range(end="2009-07-01", periods=60, freq="QS")
    model = {**KINDS["nairu"].examples[0].options, "kind": "nairu"}
    send(client, "us", us.to_numpy(), model, times=us.index.to_numpy())
    page.emulate(
        zone="America/Los_Angeles"
    )  # where a quarter's first midnight is in the one before
    page.open_stream("us")
    expected = run(us, model)["state.nairu"]
    assert_allclose(page.trace("state beside")[-50:], expected[-50:], 1e-9)
    name, figure, *_ = page.texts("#figures div")[0].splitlines()
    assert (name, float(figure)) == ("NAIRU", pytest.approx(expected.iloc[-1], abs=0.005))
    assert "NAIRU" in page.text("#legend") and "Next, 2009 Q4" in page.text("#figures")
    assert "to 2009 Q3" in page.text("#shown")


def test_times_are_local_until_the_reader_asks_for_utc(page, client):
    times = np.datetime64("2024-11-03T04:00") + np.arange(0, 240, 5)  # the clocks go back at 06:00
    send(client, "autumn", noise(48), times=times)
    page.emulate(zone="America/New_York")
    page.open_stream("autumn")
    assert "3 Nov 2024, 00:00 to 3 Nov 2024, 02:55" in page.text("#shown")
    page.find("#zone").click()
    page.wait_for("#shown", "04:00 to 3 Nov 2024, 07:55 UTC")
    page.find("#zone").click()


def test_the_chart_takes_the_colours_of_the_dark(page, spiked):
    def brightness():
        script = "return document.getElementById('chart').data.find(t => t.name == 'value').line"
        return int(page.run(script)["color"][1:3], 16)

    page.open_stream("spiked")
    assert brightness() < 64
    page.emulate(scheme="dark")
    wait_until(lambda: brightness() > 192)


def test_a_phone_shows_the_chart_at_once_and_a_finger_reads_and_scrolls_it(page, spiked):
    values, times, _ = spiked
    page.emulate(PHONE)
    page.go(find="spiked")
    page.open_stream("spiked", last=7_200_000)
    assert page.box(".nsewdrag")["bottom"] < PHONE["height"]
    assert page.run("return document.documentElement.scrollWidth") == PHONE["width"]
    x, y = page.pixel(times[100], values[100])
    page.touch((x, y))
    page.wait_for("#readout", "108.5")
    before = page.layout()
    page.touch(*[(x, y + 200 - down) for down in range(0, 200, 40)])
    wait_until(lambda: page.run("return scrollY") > 50)
    assert (page.layout(), page.address()) == (before, {"stream": "spiked", "last": "7200000"})


def test_a_users_text_stays_text_and_nothing_comes_from_elsewhere(page, client, served):
    send(client, HTML, noise(20, 2), {**PAIR, "observed": ["<b>a</b>", "b"]})
    page.go(find="ONERROR")
    wait_until(lambda: page.texts(NAMES) == [HTML])
    page.find(NAMES).click()
    page.wait_for("#legend", "<b>a</b>")
    assert page.text("#name") == HTML
    assert page.run("return [window.ran, document.images.length]") == [None, 0]
    loaded = page.run("return performance.getEntriesByType('resource').map(one => one.name)")
    assert {url.split("/")[2] for url in loaded} == {served.metrics_address}


def test_every_kind_is_drawn(page, client):
    random = np.random.default_rng(0)
    client.create_stream("empty")
    page.go(stream="empty")
    page.wait_for("#about", "0 ticks")
    for name, kind in KINDS.items():
        example = kind.examples[0]
        stream = client.create_stream(name, {**example.options, "kind": name})
        reals = random.normal(size=(30, len(stream.value_names)))
        takes = {"reals": reals, "positives": np.exp(reals / 9), "counts": abs(reals).round()}
        inputs = random.normal(size=(30, len(stream.input_names)))
        client.observe_batch(name, takes[example.takes], inputs=inputs)
        page.open_stream(name)
        assert page.trace("value") == list(takes[example.takes][:, 0])
    page.go(find="empty")
    page.wait_for("#total", "1 stream matches")


@pytest.mark.slow
def test_the_manuals_pictures_are_drawn_from_the_demo(page, tmp_path):
    with demo_page() as url:
        draw(page, url, tmp_path)
        assert page.text("#name").startswith("simulated/") and "In an incident" in page.text(
            "#status"
        )
    assert sorted(one.name for one in tmp_path.iterdir()) == ["page.png", "page_stream.png"]


# Trouble


def test_a_hung_server_is_owned_up_to_wherever_the_reader_has_scrolled(page, served, client):
    send(client, "hung", noise(50))
    page.emulate(PHONE)
    page.open_stream("hung")
    page.run("scrollTo(0, 9999)")
    release = threading.Event()
    served._loop.call_soon_threadsafe(release.wait, 120)
    try:
        page.wait_for("#trouble", "has not answered")
        assert 0 <= page.box("#trouble")["top"] < 100 < page.run("return scrollY")
        assert int(re.search(r"updated (\d+) s ago", page.text("#about"))[1]) >= 3
        assert page.trace("value") == list(noise(50))
    finally:
        release.set()
    wait_until(lambda: not page.text("#trouble"))


def test_behind_a_proxy_an_empty_server_goes_returns_and_is_sent_its_hint(
    page, start_server, start_nginx
):
    address = f"127.0.0.1:{free_port()}"
    server = start_server(metrics_listen=address)
    page.load(start_nginx(address))
    page.wait_for("#headline", "No streams yet")
    server.stop()
    page.wait_for("#trouble", "a proxy or gateway answered 502 Bad Gateway")
    assert "ago" in page.text("#updated")
    server = start_server(metrics_listen=address)
    wait_until(lambda: not page.text("#trouble"))
    page.wait_for("#first-command", f"--server {server.address}")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    subprocess.run(
        page.text("#first-command"), shell=True, check=True, env=os.environ | {"PATH": path}
    )
    wait_until(lambda: page.texts(NAMES) == ["my/first"] and not page.text("#welcome"))


def test_a_token_sees_its_own_streams_until_the_server_is_gone(page, start_server):
    with Client(start_server().address) as client:
        client.observe_batch(["fx/a", "secret"], [1, 2])
    server = start_server(metrics_listen="127.0.0.1:0", tokens=f"{'f' * 16} read fx/")
    page.load(f"http://anyone:{'f' * 16}@{server.metrics_address}/")
    wait_until(lambda: page.texts(NAMES) == ["fx/a"])
    page.wait_for("#headline", "in 1 stream")
    server.stop()
    page.wait_for("#trouble", "does not answer")
