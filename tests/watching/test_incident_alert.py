"""An outage, from its ticks to the alert of a real Prometheus."""

from pathlib import Path

from benchmarks.metric_shapes import healthy, planted, scaled
from statecast.client import Client
from tests.service.fixtures import wait_until

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"


def test_an_outage_is_one_alert_that_lasts_until_recovery(start_server, start_prometheus):
    server = start_server(metrics_listen="127.0.0.1:0", stream_metrics="*")
    prometheus = start_prometheus({"statecast": server.metrics_address}, rule_files=[RULES])
    series = planted(healthy("requests", 4), 5000, 180, scaled(0))

    def alerts_after(first, end):
        with Client(server.address) as client:
            client.observe_batch("api", series[first:end].to_numpy(), times=series.index[first:end])
        scraped = wait_until(lambda: prometheus.query(f"statecast_stream_ticks == {end}"), 60)
        later = f"timestamp(statecast:stream_labels) > {scraped[0]['value'][0] + 1}"
        wait_until(lambda: prometheus.query(later), 60)
        alerts = prometheus.ask("alerts")["alerts"]
        return [alert for alert in alerts if alert["labels"]["severity"] == "warning"]

    assert alerts_after(0, 5000) == []
    [early], [late] = alerts_after(5000, 5005), alerts_after(5005, 5180)
    assert early["labels"]["alertname"] == "StreamIncident"
    assert (late["labels"], late["activeAt"]) == (early["labels"], early["activeAt"])
    said = late["annotations"]["summary"]
    assert said.startswith(
        "api is below usual since 2026-02-05 11:20:00 +0000 UTC; it is 0 where 5"
    )
    assert alerts_after(5180, 5195) == []
