"""The log: one line for each event, on standard error, as text or as JSON.

An event's fields are given as `extra={"fields": {...}}`.
"""

import json
import logging
import re
from datetime import UTC, datetime

_CREDENTIALS = re.compile(r"(?<=://)\S*(?=@)|(?<=password=)[^&\s]+")


def start_logging(form: str, **constants: object) -> None:
    """`constants` are fields of every event."""
    handler = logging.StreamHandler()
    handler.setFormatter(Lines(form, constants))
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(capture=True)
    logging.getLogger("statecast").setLevel(logging.INFO)


class Lines(logging.Formatter):
    def __init__(self, form: str, constants: dict[str, object]) -> None:
        super().__init__()
        self._form = form
        self._constants = constants

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), _without_secrets(record.getMessage())
        fields = {**self._constants, **getattr(record, "fields", {})}
        if record.exc_info:
            fields["traceback"] = _without_secrets(self.formatException(record.exc_info))
        if self._form == "json":
            event = {"time": time, "level": level, "logger": record.name, "message": message}
            return json.dumps(event | fields, default=str)
        pairs = [f"{name}={json.dumps(value, default=str)}" for name, value in fields.items()]
        return " ".join([time, level, _on_one_line(message), *pairs])


def _without_secrets(text: str) -> str:
    return _CREDENTIALS.sub("...", text)


def _on_one_line(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
