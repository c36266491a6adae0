"""The most that the server takes, of each thing."""

from statecast.service.errors import ServiceError

MESSAGE_BYTES = 64 << 20
STREAM_ID_BYTES = 512
MODEL_BYTES = 4 << 20
BATCH_TICKS = 1 << 20
QUANTILE_LEVELS = 128
ANSWER_QUANTILES = 1 << 23
FORECAST_STEPS = 10_000
PAGE_STREAMS = 1_000
WAITING_TICKS = 1 << 21
WAITING_CALLS = 20_000
UNANSWERED_STREAMED_TICKS = 1_024
RUNNING_ANALYSES = 2
WAITING_ANALYSES = 64
HTTP_CONNECTIONS = 128
WATCHERS = 64
WATCHED_STREAMS = 100_000
WATCHED_TICKS = 10_000


def check_limit(count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise ServiceError("LIMIT_EXCEEDED", f"the limit is {limit:,} {noun}, got {count:,}")
