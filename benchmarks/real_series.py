"""The real series on which accuracy is measured."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class RealSeries(NamedTuple):
    file: str
    column: str
    seasons: tuple[int, ...] = ()  # in ticks; the rivals are told these, and `auto` is not

    @property
    def name(self) -> str:
        return f"{Path(self.file).stem}:{self.column}".removesuffix(":value")

    @property
    def first_scored(self) -> int:
        return max(100, 3 * max(self.seasons, default=0))

    def read(self, folder: Path) -> pd.Series:
        """The values that are present, by time if the file has times."""
        table = pd.read_csv(folder / self.file)
        series = table[self.column].astype(np.float64)
        if table.columns[0] in ("date", "time"):
            series.index = pd.to_datetime(table.iloc[:, 0], utc=True, format="ISO8601")
        return series.dropna()


REAL_SERIES = (
    RealSeries("sp500_daily.csv", "adj_close"),
    RealSeries("pound_dollar_1981_1985.csv", "return_pct"),
    RealSeries("trades_nyse.csv", "price"),
    RealSeries("fed_funds.csv", "fed_funds"),
    RealSeries("us_fred_qd.csv", "gdpc1"),
    RealSeries("us_gdp_releases.csv", "first"),
    RealSeries("japan_quarterly.csv", "unemployment_nsa", (4,)),
    RealSeries("airline_passengers.csv", "passengers", (12,)),
    RealSeries("tcpd/businv.csv", "value", (12,)),
    RealSeries("polio_us.csv", "cases", (12,)),
    RealSeries("tcpd/well_log.csv", "value"),
    RealSeries("electricity_victoria_hourly.csv", "demand", (24, 168)),
    RealSeries("nab/nyc_taxi.csv", "value", (48, 336)),
    RealSeries("nab/ec2_cpu_utilization_5f5533.csv", "value", (288,)),
    RealSeries("nab/ec2_network_in_5abac7.csv", "value", (288,)),
    RealSeries("nab/twitter_volume_aapl.csv", "value", (288,)),
    RealSeries("yen_dollar_daily.csv", "yen_per_dollar"),
    RealSeries("trades_nyse.csv", "size"),
    RealSeries("us_macro_quarterly.csv", "cpi"),
    RealSeries("uk_seatbelts.csv", "drivers_ksi", (12,)),
    RealSeries("tcpd/jfk_passengers.csv", "value", (12,)),
    RealSeries("tcpd/run_log.csv", "pace"),
    RealSeries("nab/elb_request_count_8c0756.csv", "value", (288,)),
    RealSeries("nab/ambient_temperature_system_failure.csv", "value", (24, 168)),
)
