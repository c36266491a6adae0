"""Prometheus's HTTP API, with its failures sorted by what can be done about them."""

import base64
import gzip
import json
import os
import ssl
import urllib.error
import urllib.request
import zlib
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode, urlsplit

import numpy as np
from numpy.typing import NDArray

MOST_POINTS = 11_000  # of a series in one answer
_LARGEST_ANSWER = 128 << 20
_TIMEOUT_SECONDS = 130.0  # past Prometheus's own, so that its answer is heard
_TOO_MUCH = ("too many samples", "maximum resolution", "exceeds the limit", "timed out")


class AwayError(OSError):
    """The same request may succeed later."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class TooMuchError(AwayError):
    """A shorter range may succeed."""


class Series(NamedTuple):
    labels: dict[str, str]
    milliseconds: NDArray[np.int64]
    values: NDArray[np.float64]


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would lose the query, and might take the token elsewhere."""

    def redirect_request(self, *details: Any, **named: Any) -> None:
        return None


class Prometheus:
    def __init__(self, url: str, token_file: str | None, ca_file: str | None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query:
            raise ValueError("Prometheus's URL is written http[s]://HOST[:PORT][/PATH]")
        path = parts.path.rstrip("/").removesuffix("/api/v1")
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        self._token_file, self._login = token_file, ""
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._login = f"Basic {base64.b64encode(login.encode()).decode()}"
        tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=ca_file))
        self._opener = urllib.request.build_opener(tls, _NoRedirects)

    def now(self) -> int:
        """In milliseconds, by its own clock."""
        return round(1000 * float(self._ask("query", query="time()")["data"]["result"][1]))

    def query_range(
        self, query: str, start: int, end: int, step: int
    ) -> tuple[list[Series], list[str]]:
        """The series and any warnings. Times are in milliseconds, and both ends are included."""
        times = {"start": start / 1000, "end": end / 1000, "step": f"{step}ms"}
        answer = self._ask("query_range", query=query, **times)
        found, warnings = [], list(answer.get("warnings") or ())
        for series in answer["data"]["result"]:
            if not series.get("values"):
                warnings.append("a native histogram is left out; follow histogram_quantile of it")
                continue
            seconds, values = np.array(series["values"], np.float64).T
            found.append(Series(series["metric"], np.rint(1000 * seconds).astype(np.int64), values))
        return found, warnings

    def _authorization(self) -> str:
        """The file is read each time, because a token may be replaced before it expires."""
        token = os.environ.get("STATECAST_PROMETHEUS_TOKEN", "").strip()
        if self._token_file:
            token = Path(self._token_file).read_text(encoding="utf-8").strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("Prometheus's token must be one line of printable ASCII")
        return f"Bearer {token}" if token else self._login

    def _ask(self, endpoint: str, **parameters: object) -> dict[str, Any]:
        request = urllib.request.Request(
            f"{self.url}/api/v1/{endpoint}", urlencode(parameters).encode()
        )
        request.add_header("Accept-Encoding", "gzip")
        if authorization := self._authorization():
            request.add_header("Authorization", authorization)
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as failure:
                response = failure
            with response:
                body = _read(response)
        except (OSError, HTTPException, EOFError, zlib.error) as error:
            cause = getattr(error, "reason", error)
            raise AwayError(f"cannot reach Prometheus at {self.url}: {cause}") from None
        if len(body) > _LARGEST_ANSWER:
            raise TooMuchError(f"an answer is larger than {_LARGEST_ANSWER >> 20} MB")
        return self._judge(response, body)

    def _judge(self, response: HTTPResponse, body: bytes) -> dict[str, Any]:
        try:
            answer = dict(json.loads(body))
        except (ValueError, TypeError):
            answer = {}
        status = response.status
        if status == HTTPStatus.OK and answer.get("status") == "success":
            return answer
        message = f"Prometheus at {self.url} says {status}: {answer.get('error', response.reason)}"
        if answer.get("errorType") == "timeout" or any(sign in message for sign in _TOO_MUCH):
            raise TooMuchError(message)
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS:
            wait = response.headers.get("Retry-After", "")
            raise AwayError(message, float(wait) if wait.isdecimal() else 0.0)
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise ValueError(f"{message}; check --prometheus-token-file")
        raise ValueError(
            message if "error" in answer else f"{message}; is that the URL of its API?"
        )


def _read(response: HTTPResponse) -> bytes:
    if response.headers.get("Content-Encoding") == "gzip":
        return gzip.GzipFile(fileobj=response).read(_LARGEST_ANSWER + 1)
    body = response.read(_LARGEST_ANSWER + 1)
    if len(body) <= _LARGEST_ANSWER and response.length:
        raise EOFError("its answer was cut short")
    return body
