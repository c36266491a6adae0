"""Prometheus's HTTP API, with its failures sorted by what can be done about them.

VictoriaMetrics, Mimir, Cortex and Thanos serve it too, each with limits and wording of its own.
"""

import base64
import gzip
import json
import os
import re
import ssl
import urllib.error
import urllib.request
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode, urlsplit

import numpy as np
from numpy.typing import NDArray

from statecast.client.channels import is_this_machine

MOST_POINTS = 11_000  # of a series in one answer
_LARGEST_ANSWER = 128 << 20
_TIMEOUT_SECONDS = 130.0  # past Prometheus's own, so that its answer is heard
_TOO_MUCH = re.compile(
    "too many samples|maximum resolution|timed out"  # Prometheus
    "|exceeds the limit|query exceeded the|query hit the"  # Mimir and Cortex
    r"|exceeded (chunks|series|samples|bytes) limit"  # Thanos
    r"|-search\.max(Samples|Points|Unique|Memory)"  # VictoriaMetrics
    "|not enough memory|timeout exceeded"
)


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
    def __init__(self, url: str, token_file: str | None, ca_file: str | None, tenant: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query:
            raise ValueError("Prometheus's URL is written http[s]://HOST[:PORT][/PATH]")
        if not (tenant.isascii() and tenant.isprintable()):
            raise ValueError("--prometheus-tenant must be printable ASCII")
        path = parts.path.rstrip("/").removesuffix("/api/v1")
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        self._token_file, self._tenant, self._login = token_file, tenant, ""
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._login = f"Basic {base64.b64encode(login.encode()).decode()}"
        tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=ca_file))
        proxies = urllib.request.ProxyHandler(
            {} if is_this_machine(self.url.split("/")[2]) else None
        )
        self._opener = urllib.request.build_opener(tls, proxies, _NoRedirects)

    def now(self) -> int:
        """In milliseconds, by its own clock.

        VictoriaMetrics gives a vector, whose value lags its timestamp by -search.latencyOffset. It
        fills the steps after that value with copies, so the value is the time to go by.
        """
        answer = self._ask("query", query="time()")
        with self._expecting_its_format():
            result = answer["data"]["result"]
            _, seconds = result[0]["value"] if isinstance(result[0], dict) else result
            return round(1000 * float(seconds))

    def query_range(
        self, query: str, start: int, end: int, step: int
    ) -> tuple[list[Series], list[str]]:
        """The series and any warnings. Times are in milliseconds, and both ends are included."""
        times = {"start": start / 1000, "end": end / 1000, "step": f"{step}ms"}
        answer = self._ask("query_range", query=query, **times)
        found, warnings = [], list(answer.get("warnings") or ())
        if answer.get("isPartial"):
            warnings.append("the answer is partial, because some storage nodes are away")
        with self._expecting_its_format():
            for series in answer["data"]["result"] or ():
                if series.get("values"):
                    seconds, values = np.array(series["values"], np.float64).T
                    milliseconds = np.rint(1000 * seconds).astype(np.int64)
                    found.append(Series(series["metric"], milliseconds, values))
                elif series.get("histograms"):
                    warnings.append("a native histogram is left out; follow a quantile of it")
        return found, warnings

    @contextmanager
    def _expecting_its_format(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise ValueError(f"the answer from {self.url} is not in Prometheus's format") from None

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
        if self._tenant:
            request.add_header("X-Scope-OrgID", self._tenant)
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
        cause = answer.get("error") or _plain_text(response, body) or response.reason
        message = f"Prometheus at {self.url} says {status}: {cause}"
        if answer.get("errorType") == "timeout" or _TOO_MUCH.search(message):
            raise TooMuchError(message)
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS:
            wait = response.headers.get("Retry-After", "")
            raise AwayError(message, float(wait) if wait.isdecimal() else 0.0)
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise ValueError(f"{message}; check --prometheus-token-file and --prometheus-tenant")
        raise ValueError(
            message if "error" in answer else f"{message}; is that the URL of its API?"
        )


def _plain_text(response: HTTPResponse, body: bytes) -> str:
    """Mimir gives some causes so, such as a missing tenant."""
    if response.headers.get("Content-Type", "").startswith("text/plain"):
        line = body[:300].decode(errors="replace").strip().partition("\n")[0]
        return line if line.isprintable() else ""
    return ""


def _read(response: HTTPResponse) -> bytes:
    if response.headers.get("Content-Encoding") == "gzip":
        return gzip.GzipFile(fileobj=response).read(_LARGEST_ANSWER + 1)
    body = response.read(_LARGEST_ANSWER + 1)
    if len(body) <= _LARGEST_ANSWER and response.length:
        raise EOFError("its answer was cut short")
    return body
