"""The dashboards' queries, with their variables filled in as Grafana does it."""

import json
import re
from pathlib import Path

DEPLOY = Path(__file__).parents[2] / "deploy"
BOARDS = [json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").glob("*.json")]
QUERIES = [t["expr"] for board in BOARDS for panel in board["panels"] for t in panel["targets"]]
CHOICES = {v["name"]: v["query"] for board in BOARDS for v in board["templating"]["list"]}

# By default, its Prometheus data source escapes backslashes and single quotes, but no double one.
_FORMATS = {None: lambda text: text.replace("\\", "\\\\").replace("'", "\\\\'"), "raw": str}


def filled(query, **variables):
    variables |= {"__rate_interval": "1m"}
    return re.sub(
        r"\$(\w+)|\$\{(\w+)(?::(\w+))?\}",
        lambda found: _FORMATS[found[3]](variables[found[1] or found[2]]),
        query,
    )


def choices(prometheus, name, **variables):
    """What a variable's menu offers. With nothing on offer, the variable is empty."""
    query = filled(CHOICES[name], **variables)
    selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
    return prometheus.ask(f"label/{label}/values", **{"match[]": selector}) or [""]


def without_data(prometheus, stream):
    """The queries that show nothing when this stream is chosen."""
    value = choices(prometheus, "value", stream=stream)[0]
    results = {q: prometheus.query(filled(q, stream=stream, value=value)) for q in QUERIES}
    return [q for q, found in results.items() if all(s["value"][1] == "NaN" for s in found)]
