"""The questions that the page's script asks, under /api/."""

import math
import shlex
from collections.abc import Callable, Mapping

from statecast.service.access import Grant
from statecast.service.errors import ServiceError, invalid, quoted
from statecast.service.operations.assembly import Operations
from statecast.service.page.encoding import Answer
from statecast.service.page.fleet import FleetView
from statecast.service.page.history import FURTHEST, Stretch
from statecast.service.page.stream import StreamView
from statecast.service.settings import Settings, split_address

PATHS = ("/api/incidents", "/api/streams", "/api/stream", "/api/history", "/api/states")

_MOST_HOURS, _MOST_OFFSET = 24 * 366, 10**9
_EVERY_ADDRESS = ("", "0.0.0.0", "[::]")


class PageApi:
    """`address` gives the one at which the server takes gRPC, once it has a port."""

    def __init__(
        self, settings: Settings, operations: Operations, address: Callable[[], str]
    ) -> None:
        self._settings, self._operations, self._address = settings, operations, address
        self._fleet, self._stream = FleetView(operations), StreamView(operations)

    async def answer(self, path: str, query: Mapping[str, str], grant: Grant) -> Answer:
        """`path` is one of `PATHS`."""
        if path == "/api/incidents":
            hours = int(_number(query, "hours", 24, 1, _MOST_HOURS))
            overview = await self._fleet.overview(grant, hours)
            return overview | {"sending": None if overview["total"] else self._sending(grant)}
        if path == "/api/streams":
            return await self._table(query, grant)
        stream_id, value = query.get("id", ""), query.get("value", "")
        if path == "/api/stream":
            return await self._stream.summary(grant, stream_id, value, query.get("version", ""))
        stretch = Stretch(
            query.get("grain", "tick") != "tick",
            _number(query, "from", -math.inf, -FURTHEST, FURTHEST),
            _number(query, "to", math.inf, -FURTHEST, FURTHEST),
        )
        if path == "/api/history":
            return await self._stream.history(grant, stream_id, value, stretch)
        return await self._stream.states(grant, stream_id, value, stretch, query.get("state", ""))

    def _sending(self, grant: Grant) -> Answer:
        """What it takes to send a first stream."""
        host, port = split_address(self._address())
        return {
            "stream": shlex.quote(f"{grant.prefix or 'my/'}first"),
            "host": None if host in _EVERY_ADDRESS else host,
            "port": port,
            "tls": bool(self._settings.tls_cert),
            "tokens": bool(self._settings.tokens),
        }

    async def _table(self, query: Mapping[str, str], grant: Grant) -> Answer:
        search, offset = query.get("find", ""), int(_number(query, "offset", 0, 0, _MOST_OFFSET))
        order, descending = query.get("order", ""), query.get("descending") == "true"
        table = await self._fleet.table(grant, search, order, offset, descending=descending)
        try:
            exact = search and (await self._operations.inspecting.find(grant, search)).id
        except ServiceError:
            exact = ""
        return table | {"exact": exact or None}


def _number(
    query: Mapping[str, str], name: str, default: float, least: float, most: float
) -> float:
    if name not in query:
        return default
    try:
        if not math.isnan(number := float(query[name])):
            return min(max(number, least), most)
    except ValueError:
        pass
    raise invalid(f"{name} must be a number, got {quoted(query[name])}")
