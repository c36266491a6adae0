"""Streams in an SQLite file. A commit is one transaction, flushed to the disk."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from statecast.service.errors import ServiceError
from statecast.service.stores.interface import (
    CONFLICT,
    Append,
    Commit,
    Replace,
    Store,
    StoreError,
    id_range,
)

Result = TypeVar("Result")

FILE_NAME = "streams.sqlite"

_SET_UP = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS pages (id BLOB PRIMARY KEY, page BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS history (
    position INTEGER PRIMARY KEY, id BLOB NOT NULL, entry BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS history_by_id ON history (id, position);
"""
_TRIM = """
DELETE FROM history WHERE position IN
    (SELECT position FROM history WHERE id = ? ORDER BY position DESC LIMIT -1 OFFSET ?)
"""


class SqliteStore(Store):
    """One thread of its own does all the work. Other processes may share the file."""

    _database: sqlite3.Connection

    def __init__(self, folder: Path, timeout: float) -> None:
        self._path = folder / FILE_NAME
        self._timeout = timeout
        self._thread = ThreadPoolExecutor(1, "statecast-sqlite")
        self.description = f"sqlite:{self._path}"

    async def open(self) -> list[str]:
        def connect() -> None:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._path, self._timeout, isolation_level=None)
            self._database.executescript(_SET_UP)

        try:
            await self._run(connect)
        except StoreError as error:
            raise OSError(f"cannot use {self._path}: {error.cause}") from None
        return []

    async def close(self) -> None:
        if hasattr(self, "_database"):
            await self._run(self._database.close)
        self._thread.shutdown()

    async def probe(self) -> None:
        await self._run(lambda: self._page(""))

    async def load(self, stream_ids: Sequence[str]) -> list[bytes | None]:
        def read() -> list[bytes | None]:
            with self._transaction("DEFERRED"):
                return list(map(self._page, stream_ids))

        return await self._run(read)

    async def load_with_history(self, stream_id: str) -> tuple[bytes, list[bytes]] | None:
        def read() -> tuple[bytes, list[bytes]] | None:
            query = "SELECT CAST(entry AS BLOB) FROM history WHERE id = ? ORDER BY position"
            with self._transaction("DEFERRED"):
                page = self._page(stream_id)
                rows = self._database.execute(query, (stream_id.encode(),))
                return None if page is None else (page, [entry for (entry,) in rows])

        return await self._run(read)

    async def commit(self, commit: Commit) -> dict[str, ServiceError]:
        def write() -> list[str]:
            with self._transaction("IMMEDIATE"):
                conflicts = [append[0] for append in commit.appends if not self._append(append)]
                return conflicts + [w.stream_id for w in commit.replaces if not self._replace(w)]

        try:
            return dict.fromkeys(await self._run(write), CONFLICT)
        except StoreError as error:
            return {
                write[0]: error for writes in (commit.appends, commit.replaces) for write in writes
            }

    async def delete(self, stream_id: str) -> bool:
        def write() -> bool:
            key = (stream_id.encode(),)
            with self._transaction("IMMEDIATE"):
                self._database.execute("DELETE FROM history WHERE id = ?", key)
                return self._database.execute("DELETE FROM pages WHERE id = ?", key).rowcount > 0

        return await self._run(write)

    async def list_ids(self, prefix: str, after: str, count: int) -> list[str]:
        def read() -> list[str]:
            query = "SELECT id FROM pages WHERE id >= ? AND id < ? ORDER BY id LIMIT ?"
            rows = self._database.execute(query, (*id_range(prefix, after), count))
            return [name.decode(errors="replace") for (name,) in rows]

        return await self._run(read)

    async def _run(self, work: Callable[[], Result]) -> Result:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except sqlite3.Error as error:
            raise StoreError(error) from None

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[None]:
        self._database.execute(f"BEGIN {mode}")
        try:
            yield
            try:
                self._database.commit()
            except sqlite3.Error as error:
                # After a failed flush the log may still hold the whole transaction.
                refused = error.sqlite_errorname in ("SQLITE_FULL", "SQLITE_BUSY")
                raise StoreError(error, in_doubt=mode == "IMMEDIATE" and not refused) from None
        finally:
            self._database.rollback()

    def _page(self, stream_id: str) -> bytes | None:
        query = "SELECT CAST(page AS BLOB) FROM pages WHERE id = ?"
        row = self._database.execute(query, (stream_id.encode(),)).fetchone()
        return None if row is None else bytes(row[0])

    def _put(self, stream_id: str, page: bytes) -> None:
        statement = (
            "INSERT INTO pages VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET page = excluded.page"
        )
        self._database.execute(statement, (stream_id.encode(), page))

    def _append(self, append: Append) -> bool:
        stream_id, offset, expected, data = append
        page = self._page(stream_id)
        if page is None or not page.startswith(expected, offset):
            return False
        if data:
            self._put(stream_id, page[:offset] + data + page[offset + len(data) :])
        return True

    def _replace(self, write: Replace) -> bool:
        page, key = self._page(write.stream_id), write.stream_id.encode()
        if write.expected:
            if page is None or not page.startswith(write.expected, write.offset):
                return False
        elif page is not None:
            return False
        entries = [*((page or b"")[start:end] for start, end in write.moved), *write.added]
        statement = "INSERT INTO history (id, entry) VALUES (?, ?)"
        self._database.executemany(statement, [(key, entry) for entry in entries])
        self._database.execute(_TRIM, (key, write.history_length))
        self._put(write.stream_id, write.page)
        return True
