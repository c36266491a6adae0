"""Follow PromQL queries: each label set becomes a stream, backfilled from history and kept live.

A stream's id is the query's name and the series' labels, as in requests{job="api"}. If the output
is piped, each tick's answer is a line of JSON with those labels. Stop it and start it at any time:
no sample is counted twice.
"""

import argparse

from statecast.cli.connecting import add_server_arguments, connect
from statecast.cli.model_flags import add_model_arguments
from statecast.cli.past_flags import add_keep_argument

EXAMPLE = """
statecast follow-prometheus http://prometheus.example.com:9090 node_load1 \\
    'requests=sum by (job) (rate(http_requests_total[1m]))'
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="of Prometheus, without /api/v1")
    parser.add_argument("queries", nargs="+", metavar="[NAME=]QUERY", help="PromQL")
    for flag, default, text in (
        ("--step", "1m", "the time between ticks"),
        ("--backfill", "7d", "how far back to start"),
        ("--delay", "15s", "how long Prometheus gets to take in a sample"),
    ):
        parser.add_argument(
            flag, default=default, metavar="TIME", help=f"{text} (default: {default})"
        )
    parser.add_argument("--prefix", default="", metavar="TEXT", help="goes before each stream's id")
    parser.add_argument(
        "--max-series", type=int, default=1000, metavar="N", help="of all queries (default: 1000)"
    )
    parser.add_argument("--once", action="store_true", help="catch up, and then stop")
    parser.add_argument("--quiet", action="store_true", help="write no answers")
    add_model_arguments(parser)
    add_keep_argument(parser, "as the server's rules say, or else 7d")
    group = parser.add_argument_group("Prometheus")
    group.add_argument(
        "--prometheus-token-file",
        metavar="FILE",
        help="holds a bearer token (default: STATECAST_PROMETHEUS_TOKEN)",
    )
    group.add_argument("--prometheus-ca", metavar="FILE", help="who signed its certificate")
    group.add_argument(
        "--prometheus-tenant", default="", metavar="ID", help="sent as X-Scope-OrgID, for Mimir"
    )
    add_server_arguments(parser)
    parser.set_defaults(column=None, input=None)


def execute(arguments: argparse.Namespace) -> int:
    from statecast.cli.following.follower import follow

    with connect(arguments) as client:
        follow(client, arguments)
    return 0
