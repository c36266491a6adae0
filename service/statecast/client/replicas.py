"""Which server a stream goes to: always the same while it is up, so that its cache stays warm."""

import functools
import hashlib
import time
from collections.abc import Sequence

_REST_SECONDS = 5.0


class Replicas:
    """Rendezvous hashing: every client agrees, and losing a replica moves only its own streams."""

    def __init__(self, addresses: str | Sequence[str]) -> None:
        listed = addresses.split(",") if isinstance(addresses, str) else addresses
        self.addresses = list(dict.fromkeys(address.strip() for address in listed))
        if not self.addresses or "" in self.addresses:
            raise ValueError(f"a server's address is HOST:PORT, not {addresses!r}")
        for address in self.addresses:
            if address.startswith(("http://", "https://")):
                raise ValueError(
                    f"a server's address is HOST:PORT, of its gRPC port, not the URL {address!r}"
                )
        self._down_until: dict[str, float] = {}
        self._ranking = functools.lru_cache(maxsize=1 << 17)(self._rank)

    def _rank(self, stream_id: str) -> tuple[str, ...]:
        def weight(address: str) -> bytes:
            return hashlib.blake2b(f"{address}\0{stream_id}".encode(), digest_size=8).digest()

        return tuple(sorted(self.addresses, key=weight))

    def _up(self) -> list[str]:
        """If all are down, the one that failed longest ago."""
        now = time.monotonic()
        up = [address for address in self.addresses if self._down_until.get(address, 0) <= now]
        return up or [min(self.addresses, key=self._down_until.__getitem__)]

    def choose(self, stream_id: str) -> str:
        return next(iter(self.split([stream_id], [0])))

    def split(self, stream_ids: Sequence[str], rows: Sequence[int]) -> dict[str, Sequence[int]]:
        """The rows that go to each replica, in their order."""
        up = self._up()
        if len(up) == 1:
            return {up[0]: rows}
        shares: dict[str, list[int]] = {address: [] for address in up}
        for row in rows:
            for address in self._ranking(stream_ids[row]):
                if address in shares:
                    shares[address].append(row)
                    break
        return {address: share for address, share in shares.items() if share}

    def failed(self, address: str) -> None:
        self._down_until[address] = time.monotonic() + _REST_SECONDS
