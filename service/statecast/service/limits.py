"""The most that the server takes, of each thing. docs/limits.md says what each one is."""

from statecast.service.errors import ServiceError

MESSAGE_BYTES = 64 << 20
STREAM_ID_BYTES = 512
RECORD_BYTES = 2_000 << 20  # an exported stream is one message, and protobuf's end at 2 GiB
RECORD_PARTS = 1 << 21  # each holds a tick or a snapshot, and at most 2,000,000 ticks are kept
KEPT_BYTES = 256 << 20
AMENDED_TICKS = 100_000
AMENDMENT_IDS = 1_000
AMENDMENT_ID_BYTES = 128
IGNORED_SPANS = 256
LISTED_CHANGES = 32
UNDONE_FRESH_STARTS = 3
HISTORY_PAGE_TICKS = 100_000
MODEL_BYTES = 4 << 20
STATE_BYTES = 16 << 20
TICK_SECONDS = 1.0
TICK_NUMBERS = 1_024
WORK_SECONDS = 120.0
ANALYSIS_SECONDS = 600.0
ANALYSIS_BYTES = 1_024 << 20
BATCH_TICKS = 1 << 20
QUANTILE_LEVELS = 128
ANSWER_QUANTILES = 1 << 23
RISK_LEVELS = 8
FORECAST_STEPS = 10_000
FORECAST_REACH = 1_000_000
SKIPPED_NUMBERS = 1 << 24
PAGE_STREAMS = 1_000
PAGE_BYTES = 16 << 20
QUERY_ROWS = 100_000
REPLAYED_ROWS = 10_000
INCIDENT_ROWS = 20_000
FILTER_SIZE = 4_096
NAMED_FAILURES = 100
RUNNING_SCANS = 4
SLICE_STREAMS = 4_096
SLICE_BYTES = 64 << 20
SMALL_REQUESTS_BYTES = 64 << 20
LARGE_REQUESTS_BYTES = 256 << 20
WAITING_TICKS = 80_000
WAITING_HEAVY_TICKS = 1 << 20
WAITING_SECONDS = 3.0
WAITING_HEAVY_SECONDS = 30.0
WAITING_CALLS = 20_000
UNANSWERED_STREAMED_TICKS = 1_024
ANALYSED_TICKS = 10_000
RUNNING_ANALYSES = 2
WAITING_ANALYSES = 64
WAITING_MODELS = 4_096
UNREAD_SECONDS = 10
HTTP_CONNECTIONS = 128  # to the metrics port
CALL_CONNECTIONS = 512  # to the port of `http_listen`
HTTP_SILENT_SECONDS = 10.0
JSON_ITEMS = 1 << 23
REMOTE_WRITE_BYTES = 32 << 20
SAMPLE_AHEAD_SECONDS = 86_400
WATCHERS = 64
WATCHED_STREAMS = 100_000
WATCHED_TICKS = 10_000


class LimitError(ServiceError, ValueError):
    def __init__(self, message: str) -> None:
        super().__init__("LIMIT_EXCEEDED", message)


def check_limit(count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise LimitError(f"the limit is {limit:,} {noun}, got {count:,}")


def check_figures(count: int) -> None:
    check_limit(count, ANSWER_QUANTILES, "figures in an answer")


def check_memory(size: int) -> None:
    if size > ANALYSIS_BYTES:
        raise memory_error(f"this is reckoned at {size >> 20:,} MiB")


def memory_error(need: str) -> LimitError:
    limit = f"the limit is {ANALYSIS_BYTES >> 20:,} MiB of memory for a fit or a smooth"
    return LimitError(f"{limit}, and {need}; use a shorter lag or fewer particles, or go offline")


def check_work(seconds: float) -> None:
    if seconds > WORK_SECONDS:
        limit = f"the limit is {WORK_SECONDS:g} seconds of work in one request"
        raise LimitError(f"{limit}, and this is reckoned at {seconds:,.1f}; ask for less at a time")


def check_model(state_bytes: int, tick_seconds: float) -> None:
    advice = "use fewer particles or states"
    if state_bytes > STATE_BYTES:
        limit = f"the limit is {STATE_BYTES:,} bytes of state"
        raise LimitError(f"{limit}, and this model has {state_bytes:,}; {advice}")
    if tick_seconds > TICK_SECONDS:
        limit = f"the limit is {TICK_SECONDS:g} s for a tick"
        raise LimitError(f"{limit}, and this model is reckoned at {tick_seconds:,.1f}; {advice}")
