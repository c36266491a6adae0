"""The labels of a stream's gauges: its id, and any labels that are written in its id."""

import json
import re

_TEXT = r'"(?:[^"\\]|\\.)*"'
_PAIR = re.compile(rf"(\w+|{_TEXT})=({_TEXT})", re.ASCII)
_SERIES = re.compile(rf"(.*?)\{{({_PAIR.pattern}(?:,{_PAIR.pattern})*)\}}", re.ASCII)
_OURS = ("stream", "source", "value", "regime")


def labels_of(stream_id: str) -> dict[str, str]:
    """`up{job="api"}` has the labels stream, source="up" and job="api"."""
    labels = {"stream": stream_id}
    if not (series := _SERIES.fullmatch(stream_id)):
        return labels
    try:
        written = {_name(name): json.loads(text) for name, text in _PAIR.findall(series[2])}
        "".join(written.values()).encode()  # an escape can spell half a character
    except ValueError:
        return labels
    return {**labels, "source": series[1], **written}


def _name(written: str) -> str:
    name = re.sub(r"\W", "_", written.strip('"'), flags=re.ASCII)
    usable = name not in _OURS and re.match(r"(?!__)[A-Za-z_]", name)
    return name if usable else f"exported_{name}"
