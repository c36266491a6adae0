"""A watch's place in its streams, which lets it go on at another replica."""

from collections.abc import Mapping, Sequence

from statecast.client import decoding, encoding
from statecast.client.errors import ClientError, RefusedError
from statecast.client.results import WatchedTick
from statecast.client.session import Backoff, Call, Session, harmless
from statecast.v1 import stream_service_pb2 as pb


class Watch:
    def __init__(
        self,
        session: Session,
        stream_id: str,
        prefix: str,
        past_ticks: int,
        quantiles: Sequence[float],
        include_state: bool,
        include_changes: bool,
        after_cursors: Mapping[str, int] | None,
    ) -> None:
        if not 0 <= past_ticks < 2**32:
            raise encoding.refusal(
                f"past_ticks must be 0 or more, and within reason, not {past_ticks}"
            )
        self._session = session
        self._backoff: Backoff | None = None
        self._request = pb.WatchRequest(
            stream_id=stream_id,
            prefix=prefix,
            past_ticks=past_ticks,
            quantile_levels=quantiles,
            include_state=include_state,
            include_changes=include_changes or bool(after_cursors),
            after_cursors=after_cursors,
        )

    def call(self) -> Call:
        request = self._request
        address = self._session._replicas.choose(request.stream_id or request.prefix)
        return Call(address, "Watch", request, self._session.timeout)

    def absorb(self, response: pb.WatchResponse) -> list[WatchedTick]:
        self._backoff = None
        for tick in response.ticks:
            if tick.cursor:
                self._request.after_cursors[tick.stream_id] = tick.cursor
            elif tick.HasField("estimate"):
                self._request.after_tick_counts[tick.stream_id] = tick.estimate.tick_count
        return [decoding.watched(tick, self._request.quantile_levels) for tick in response.ticks]

    def pause_after(self, call: Call, error: ClientError) -> float:
        """How long to wait before the next call. Raises if there is to be none."""
        if isinstance(error, RefusedError):
            raise error
        self._session._replicas.failed(call.address)
        self._backoff = self._backoff or Backoff(self._session.retry_for)
        if (pause := self._backoff.next_pause()) is None:
            raise harmless(error)
        return pause
