"""Start a server, send it 60 weeks of the yen, show the answers, and stop. Nothing is kept."""

import argparse
import asyncio
import csv
import math
import secrets
import sys
import tempfile
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statecast.client import Estimate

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
regime      the likeliest account of the week, with its probability

With your own data:  statecast run FILE
Or live:             statecast serve, and then statecast send FILE --stream ID"""
_ROW = "{:>4}  {:>7}  {:>9}  {:^15}  {:>10}  {:>7}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--redis", metavar="URL", help="in place of a temporary embedded store")


def execute(arguments: argparse.Namespace) -> int:
    table = resources.files("statecast.cli") / "data" / "yen_1974_weekly.csv"
    rates = [float(row["spot"]) for row in csv.DictReader(table.read_text("utf-8").splitlines())]
    print("Starting a server. The first time, it has to compile its filters.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="statecast-demo-") as folder:
        asyncio.run(_demonstrate(rates, arguments.redis, Path(folder)))
    return 0


async def _demonstrate(rates: list[float], redis: str | None, folder: Path) -> None:
    from statecast.client import AsyncClient
    from statecast.service.server import running
    from statecast.service.settings import Settings

    settings = Settings.model_validate(
        {"listen": "127.0.0.1:0", "metrics_listen": ""}
        | ({"redis": redis} if redis else {"data_dir": str(folder)})
    )
    stream_id = f"demo/yen-{secrets.token_hex(4)}"
    async with running(settings) as server, AsyncClient(server.address, timeout=120) as client:
        await client.create_stream(stream_id, "auto")
        try:
            answers = [
                await client.observe(stream_id, rate, sequence=week, quantiles=_BAND)
                for week, rate in enumerate(rates, 1)
            ]
        finally:
            await client.delete_stream(stream_id)
    _show(rates, [answer.estimate for answer in answers if answer.estimate])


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
