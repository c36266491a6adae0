"""Start a server, send it 60 weeks of the yen and a simulated fleet, and show the answers."""

import argparse
import asyncio
import csv
import math
import secrets
import sys
import tempfile
import time
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from statecast.cli.simulated_fleet import MINUTES, SimulatedFleet

if TYPE_CHECKING:
    from statecast.client import AsyncClient, Estimate, Incident

EXAMPLE = "statecast demo --redis redis://127.0.0.1:6379"

_BAND = (0.05, 0.95)
_INTRODUCTION = """\
Yen per dollar, weekly, from Table 2 of Hiradate's "On time-series forecasting: an application
of the Kalman model". Each row is the answer to one gRPC call, from the default model
that was given no settings.
"""
_LEGEND = """
predicted   the median and the 90% band that were issued before the week's rate was seen
volatility  the standard deviation of the week after, in yen
anomaly     2 is a surprise of once in 100 weeks, and 3 of once in 1,000
regime      the likeliest account of the week, with its probability"""
_FLEET = """
Now a simulated fleet: {} made-up metrics, with a tick a minute for three days. These are the
incidents of the last day, found with no threshold given. Those that opened together are one row.
"""
_INCIDENT = "{:<12}  {:>10}  {:>7}  {}"
_CORRECTION = """
One tick of {} was sent in cents: {:,.0f} for {:.2f}.
An amendment has now put it right, and the stream is as if it had never been wrong:
its incidents went from {} to {}."""
_NEXT = """
To see the fleet:    statecast demo --page
With your own data:  statecast run FILE
Or live:             statecast serve, and then statecast send FILE --stream ID"""
_ROW = "{:>4}  {:>7}  {:>9}  {:^15}  {:>10}  {:>7}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--redis", metavar="URL", help="in place of a temporary embedded store")
    parser.add_argument(
        "--page", action="store_true", help="go on serving, and show the fleet on the page"
    )


def execute(arguments: argparse.Namespace) -> int:
    print("Starting a server. The first time, it has to compile its filters.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="statecast-demo-") as folder:
        asyncio.run(_demonstrate(arguments.redis, Path(folder), page=arguments.page))
    return 0


async def _demonstrate(redis: str | None, folder: Path, *, page: bool) -> None:
    from statecast.client import AsyncClient, NotFoundError
    from statecast.service.server import running
    from statecast.service.settings import Settings

    settings = Settings.model_validate(
        {"listen": "127.0.0.1:0", "metrics_listen": "127.0.0.1:0" if page else ""}
        | ({"redis": redis} if redis else {"data_dir": str(folder)})
    )
    # A Redis may hold streams of its owner's, which must be left alone.
    own = f"-{secrets.token_hex(4)}" if redis else ""
    yen, prefix = f"demo/yen{own}", f"simulated{own}/"
    fleet = SimulatedFleet(prefix, np.datetime64("now"))
    async with running(settings) as server, AsyncClient(server.address, timeout=120) as client:
        try:
            await _show_yen(client, yen)
            await _show_fleet(client, fleet, prefix)
            print(_NEXT)
            if page:
                await _keep_serving(client, fleet, server.metrics_address)
        finally:
            for stream_id in [yen, *fleet.values] if redis else ():
                with suppress(NotFoundError):
                    await client.delete_stream(stream_id)


async def _show_yen(client: "AsyncClient", stream_id: str) -> None:
    table = resources.files("statecast.cli") / "data" / "yen_1974_weekly.csv"
    rates = [float(row["spot"]) for row in csv.DictReader(table.read_text("utf-8").splitlines())]
    await client.create_stream(stream_id, "auto")
    answers = [
        await client.observe(stream_id, rate, sequence=week, quantiles=_BAND)
        for week, rate in enumerate(rates, 1)
    ]
    _show(rates, [answer.estimate for answer in answers if answer.estimate])


async def _show_fleet(client: "AsyncClient", fleet: SimulatedFleet, prefix: str) -> None:
    print(_FLEET.format(len(fleet.values)), flush=True)
    await fleet.send_past(client)
    print(_INCIDENT.format("opened (UTC)", "lasted", "streams", "what they share"))
    groups: dict[str, list[Incident]] = {}
    recent = await client.incidents(prefix, since=fleet.times[MINUTES - 1_440])
    for incident in recent:
        groups.setdefault(incident.group or incident.stream_id, []).append(incident)
    for name, members in groups.items():
        times = np.array([(one.start, one.end) for one in members], "datetime64[m]")
        start, end = times[:, 0].min(), times[:, 1].max()
        lasted = "still open" if np.isnat(end) else f"{(end - start).astype(int)} min"
        print(_INCIDENT.format(f"{start.item():%a %H:%M}", lasted, len(members), name))
    if early := len(await client.incidents(prefix)) - len(recent):
        print(
            f"Before that there were {early} false ones, while it was learning the daily pattern."
        )
    bad = fleet.bad_tick
    before = len(await client.incidents(bad.stream_id))
    await fleet.correct(client)
    after = len(await client.incidents(bad.stream_id))
    print(_CORRECTION.format(bad.stream_id, bad.sent, bad.right, before, after))


async def _keep_serving(client: "AsyncClient", fleet: SimulatedFleet, address: str) -> None:
    print(f"\nThe page is at http://{address}/ until you press Ctrl-C.", flush=True)
    with suppress(asyncio.CancelledError):
        for place in range(MINUTES, len(fleet.times)):
            await asyncio.sleep(60 * int(fleet.times[place].astype(int)) - time.time())
            await fleet.send_minute(client, place)


def _figure(number: float, digits: int = 2) -> str:
    return "" if math.isnan(number) else f"{number:.{digits}f}"


def _row(week: int, rate: float, estimate: "Estimate") -> str:
    predicted, regimes = estimate.predicted[0], estimate.regime_probabilities
    regime = max(regimes, key=regimes.__getitem__)
    return _ROW.format(
        week,
        _figure(rate),
        _figure(predicted.median),
        " to ".join(filter(None, (_figure(end, 1) for end in predicted.quantiles.values()))),
        _figure(estimate.volatility[0]),
        _figure(estimate.anomaly_score, 1),
        "(warming up)" if estimate.warming_up else f"{regime} {regimes[regime]:.0%}",
    )


def _show(rates: list[float], estimates: list["Estimate"]) -> None:
    print(_INTRODUCTION)
    print(_ROW.format("week", "rate", "predicted", "90% band", "volatility", "anomaly", "regime"))
    held = []
    for week, (rate, estimate) in enumerate(zip(rates, estimates, strict=True), 1):
        print(_row(week, rate, estimate))
        low, high = estimate.predicted[0].quantiles.values()
        if not estimate.warming_up and not math.isnan(low):
            held.append(low <= rate <= high)
    forecast = estimates[-1].forecast[0]
    low, high = forecast.quantiles.values()
    print(f"\nThe band held the rate in {sum(held)} of {len(held)} weeks.")
    print(f"Forecast for week {len(rates) + 1}: {forecast.median:.2f} ({low:.1f} to {high:.1f}).")
    print(_LEGEND)
