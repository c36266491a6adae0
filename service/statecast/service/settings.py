"""The server's settings: from flags, then STATECAST_* variables, then a config file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import platformdirs
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from statecast.models.documents import read_document
from statecast.models.grammar import Duration, Finite, ModelError, Section, Whole
from statecast.models.kinds import KINDS
from statecast.models.reading import describe_errors, load_model
from statecast.service.access import NO_TOKENS, Tokens, parse_tokens
from statecast.service.rules import Rule

_ADDRESS = re.compile(r"(\[[0-9A-Za-z:.%]+\]|[\w.-]+):(\d{1,5})")


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[2]) > 65_535:
        raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:50051; got {address!r}")
    return match[1], int(match[2])


def _address(address: str) -> str:
    split_address(address)
    return address


def _address_or_off(address: str) -> str:
    return "" if address in ("", "off") else _address(address)


def _listed(given: object) -> object:
    return [part.strip() for part in given.split(",")] if isinstance(given, str) else given


def _tokens(given: object) -> Tokens:
    if isinstance(given, Tokens):
        return given
    if not isinstance(given, str):
        raise ValueError("expected text, with a token on each line")
    return parse_tokens(given)


class Settings(Section):
    """Each field with a description is also a flag, a variable and a key of the config file."""

    listen: Annotated[str, AfterValidator(_address)] = Field(
        "127.0.0.1:50051", title="HOST:PORT", description="where to serve gRPC"
    )
    metrics_listen: Annotated[str, AfterValidator(_address_or_off)] = Field(
        "127.0.0.1:9464",
        title="HOST:PORT",
        description="where to serve /metrics and the page, or `off`",
    )
    http_listen: Annotated[str, AfterValidator(_address_or_off)] | None = Field(
        None, title="HOST:PORT", description="where to serve calls in JSON, and remote write"
    )
    redis: str | None = Field(
        None, repr=False, title="URL", description="keep streams in this Redis"
    )
    data_dir: Path | None = Field(
        None, title="DIR", description="with no Redis, keep streams in this folder"
    )
    workers: Annotated[Whole, Field(ge=1, le=256)] = Field(
        1, title="N", description="serve from this many processes, on the one port"
    )
    kept_ticks: Annotated[Whole, Field(ge=0, le=1_000_000)] = Field(
        200, title="N", description="keep at least this many ticks of a stream, to smooth and fit"
    )
    expire_after: Duration | None = Field(
        None,
        title="DURATION",
        description="delete a stream that is idle for this long, such as 30d",
    )
    max_ahead: Duration | None = Field(
        None, title="DURATION", description="refuse a tick that is further ahead of the clock"
    )
    cache_megabytes: Annotated[Whole, Field(ge=0)] = Field(
        1_536, title="N", description="memory for the states of recently used streams"
    )
    max_streams: Annotated[Whole, Field(ge=0)] = Field(
        10_000_000, title="N", description="create no stream once the store has this many"
    )
    store_timeout: Annotated[Finite, Field(gt=0)] = Field(
        5.0, title="SECONDS", description="how long to wait for the store"
    )
    wait_for_replicas: Annotated[Whole, Field(ge=0)] = Field(
        0, title="N", description="answer only once this many of Redis's replicas have the commit"
    )
    drain_timeout: Annotated[Finite, Field(ge=0)] = Field(
        8.0, title="SECONDS", description="how long calls may take to finish after SIGTERM"
    )
    tokens_file: Path | None = Field(
        None, title="FILE", description="bearer tokens, a line each: TOKEN [read|write [PREFIX]]"
    )
    tls_cert: Path | None = Field(None, title="FILE", description="serve TLS with this certificate")
    tls_key: Path | None = Field(None, title="FILE", description="the certificate's key")
    tls_client_ca: Path | None = Field(
        None, title="FILE", description="admit only clients whose certificates this one signed"
    )
    allow_unauthenticated: bool = Field(
        False, description="listen beyond loopback with neither tokens nor client certificates"
    )
    stream_metrics: Annotated[tuple[str, ...] | None, BeforeValidator(_listed)] = Field(
        None, title="PATTERNS", description="give gauges to the streams that match, as in fx/*,cpu"
    )
    stream_metrics_cap: Annotated[Whole, Field(ge=0, le=100_000)] = Field(
        1000, title="N", description="the most streams that get gauges"
    )
    log_format: Literal["text", "json"] = Field("text", title="FORM", description="text or json")
    rules: tuple[Rule, ...] = ()
    # It has no flag, which the machine's other users could see.
    tokens: Annotated[Tokens, PlainValidator(_tokens)] = Field(NO_TOKENS, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _read_tokens(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("tokens_file") is None:
            return given
        path = Path(str(given["tokens_file"]))
        try:
            return {**given, "tokens": parse_tokens(path.read_text("utf-8-sig", "replace"))}
        except (OSError, ValueError) as error:
            raise ValueError(f"{path}: {getattr(error, 'strerror', error)}") from None

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if (self.tls_cert or self.tls_key or self.tls_client_ca) and not (
            self.tls_cert and self.tls_key
        ):
            raise ValueError("TLS needs both tls_cert and tls_key")
        return self

    @model_validator(mode="after")
    def _check_replicas(self) -> Self:
        if self.wait_for_replicas and not self.redis:
            raise ValueError("wait_for_replicas needs redis: the embedded store has no replicas")
        return self

    @property
    def data_folder(self) -> Path:
        return (self.data_dir or platformdirs.user_data_path("statecast")).expanduser()


FLAGS = {name: field for name, field in Settings.model_fields.items() if field.description}

_VARIABLES = {name: f"STATECAST_{name.upper()}" for name in (*FLAGS, "tokens")}
_PATHS = [name for name, field in FLAGS.items() if field.annotation == Path | None]
_ALTERNATIVES = (("redis", "data_dir"), ("tokens", "tokens_file"))


def load_settings(flags: Mapping[str, Any], environment: Mapping[str, str]) -> Settings:
    """`flags` may name a file as `config`. A flag that is None, or an empty variable, is unset."""
    config = flags.get("config") or environment.get("STATECAST_CONFIG")
    layers = (
        _read_config(Path(config)) if config else {},
        {name: environment.get(variable) or None for name, variable in _VARIABLES.items()},
        {name: flags.get(name) for name in FLAGS},
    )
    merged: dict[str, Any] = {}
    for layer in layers:
        given = {name: value for name, value in layer.items() if value is not None}
        for first, second in _ALTERNATIVES:
            if given.get(first) and given.get(second):
                raise ValueError(f"give either {first} or {second}, not both")
            if first in given or second in given:
                merged.pop(first, None)
                merged.pop(second, None)
        merged |= given
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        raise ValueError(describe_errors(error)) from None


def _read_config(path: Path) -> dict[str, Any]:
    """Read the file, with its paths taken from its own folder."""
    document = read_document(path) or {}
    if not isinstance(document, dict):
        raise ValueError(f"{path}: a config file holds keys and values, such as `kept_ticks: 500`")
    for name in _PATHS:
        if isinstance(document.get(name), str):
            document[name] = path.parent / Path(document[name]).expanduser()
    rules = document.get("rules")
    for position, rule in enumerate(rules if isinstance(rules, list) else ()):
        model = rule.get("model") if isinstance(rule, dict) else None
        if isinstance(model, str) and model not in KINDS and Path(model).suffix:
            try:
                rule["model"] = load_model(path.parent / model)
            except ModelError as error:
                raise ValueError(f"rules[{position}].model: {error}") from None
    return document
