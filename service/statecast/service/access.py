"""Bearer tokens, and what each one allows."""

import base64
import hashlib
import re
import secrets
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from statecast.service.errors import ServiceError, quoted

_TOKEN = re.compile(r"[!-~]{16,512}")
_LEVELS = {"read": False, "write": True}


class Grant(NamedTuple):
    write: bool
    prefix: str

    def covers(self, stream_id: str) -> bool:
        return stream_id.startswith(self.prefix)

    def check_read(self, stream_ids: Sequence[str]) -> None:
        # Every id that sorts between two with a prefix has that prefix too.
        for stream_id in (min(stream_ids), max(stream_ids)) if self.prefix and stream_ids else ():
            if not self.covers(stream_id):
                only = f"this token is only for ids that start with {quoted(self.prefix)}"
                raise denied(f"{only}, got {quoted(stream_id)}")

    def check_write(self, stream_ids: Sequence[str]) -> None:
        if not self.write:
            raise denied("this token is read-only")
        self.check_read(stream_ids)

    def narrow(self, prefix: str) -> str:
        """The prefix of those of its streams that start with `prefix`."""
        if self.prefix.startswith(prefix):
            return self.prefix
        self.check_read([prefix])
        return prefix


def denied(message: str) -> ServiceError:
    return ServiceError("PERMISSION_DENIED", message)


EVERYTHING = Grant(write=True, prefix="")


class Tokens:
    """False if there are none, in which case everyone may do everything.

    Only keyed digests are kept and compared. The key is drawn here, so the time that a comparison
    takes says nothing about how much of a guess was right.
    """

    def __init__(self, grants: Mapping[str, Grant]) -> None:
        self._key = secrets.token_bytes(32)
        self._grants = {self._digest(token): grant for token, grant in grants.items()}

    def __bool__(self) -> bool:
        return bool(self._grants)

    def grant(self, authorization: str) -> Grant | None:
        """What an Authorization header allows. Under Basic, the token is the password."""
        if not self._grants:
            return EVERYTHING
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() == "basic":
            try:
                token = base64.b64decode(token).decode().partition(":")[2]
            except ValueError:
                return None
        elif scheme.lower() != "bearer":
            return None
        return self._grants.get(self._digest(token.strip()))

    def _digest(self, token: str) -> bytes:
        return hashlib.blake2s(token.encode(errors="backslashreplace"), key=self._key).digest()


NO_TOKENS = Tokens({})


def parse_tokens(text: str) -> Tokens:
    """Read lines of `TOKEN [read|write [PREFIX]]`. An error names a line, and never quotes it."""
    grants: dict[str, Grant] = {}
    for number, line in enumerate(text.splitlines(), 1):
        token, level, prefix = [*line.strip().split(maxsplit=2), "", "", ""][:3]
        if not token or token.startswith("#"):
            continue
        if not _TOKEN.fullmatch(token):
            raise ValueError(f"line {number}: a token is 16 to 512 printable ASCII characters")
        if level and level not in _LEVELS:
            raise ValueError(f"line {number}: expected TOKEN, read or write, and any prefix")
        if token in grants:
            raise ValueError(f"line {number}: this token is given twice")
        grants[token] = Grant(_LEVELS[level or "write"], prefix)
    if not grants:
        raise ValueError("there is no token in it")
    return Tokens(grants)
