"""Streams in an SQLite file. A commit is one transaction, flushed to the disk."""

import os
import secrets
import shutil
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path

from statecast.service.errors import ServiceError
from statecast.service.stores.interface import (
    CONFLICT,
    Append,
    Commit,
    Replace,
    Store,
    StoreError,
    Version,
    id_range,
)
from statecast.service.stores.sqlite_file import SqliteFile

FILE_NAME = "streams.sqlite"

_PROBE_BYTES = 1 << 20

# sqlite_salvage.py knows the rows of `pages` and `history` by their columns.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS pages (id BLOB PRIMARY KEY, page BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS history (
    position INTEGER PRIMARY KEY, id BLOB NOT NULL, entry BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS history_by_id ON history (id, position);
CREATE TABLE IF NOT EXISTS turns (id BLOB PRIMARY KEY, writer TEXT NOT NULL, until REAL NOT NULL);
CREATE TABLE IF NOT EXISTS probe (filler BLOB);
"""
_LATEST = "FROM history WHERE id = ? ORDER BY position DESC LIMIT ? OFFSET ?"
_FORGET = f"DELETE FROM history WHERE position IN (SELECT position {_LATEST})"


class SqliteStore(Store):
    """Other processes may share the file."""

    def __init__(self, folder: Path, timeout: float) -> None:
        self._file = SqliteFile(folder / FILE_NAME, _SCHEMA, timeout)
        self._run = self._file.run
        self._name = secrets.token_hex(8)
        self.description = f"sqlite:{self._file.path}"

    async def open(self) -> list[str]:
        return await self._file.open()

    async def close(self) -> None:
        await self._file.close()

    async def probe(self) -> StoreError | None:
        def may_be_full() -> bool:
            self._page("")
            return self._file.write_failed or shutil.disk_usage(self._file.path).free < _PROBE_BYTES

        if await self._run(may_be_full):
            try:
                await self._run(self._try_writing)
            except StoreError as error:
                return StoreError(error.cause)
        return None

    async def load(self, stream_ids: Sequence[str]) -> list[bytes | None]:
        def read() -> list[bytes | None]:
            with self._file.reading():
                return list(map(self._page, stream_ids))

        return await self._run(read)

    async def load_with_history(self, stream_id: str) -> tuple[bytes, list[bytes]] | None:
        def read() -> tuple[bytes, list[bytes]] | None:
            query = "SELECT CAST(entry AS BLOB) FROM history WHERE id = ? ORDER BY position"
            with self._file.reading():
                page = self._page(stream_id)
                rows = self._database.execute(query, (stream_id.encode(),))
                return None if page is None else (page, [entry for (entry,) in rows])

        return await self._run(read)

    async def load_history(self, stream_id: str, start: int, stop: int) -> list[bytes]:
        def read() -> list[bytes]:
            query = f"SELECT CAST(entry AS BLOB) {_LATEST}"
            rows = self._database.execute(query, (stream_id.encode(), stop - start, -stop))
            return [entry for (entry,) in rows][::-1]

        return await self._run(read)

    async def load_tails(self, stream_ids: Sequence[str], size: int) -> list[bytes | None]:
        def read() -> list[bytes | None]:
            with self._file.reading():
                return [page and page.rstrip(b"\0")[-size:] for page in map(self._page, stream_ids)]

        return await self._run(read)

    async def changed(self, versions: Sequence[Version]) -> list[str]:
        def read() -> list[str]:
            with self._file.reading():
                return [
                    stream_id
                    for stream_id, offset, expected in versions
                    if not (self._page(stream_id) or b"").startswith(expected, offset)
                ]

        return await self._run(read)

    async def commit(self, commit: Commit) -> dict[str, ServiceError]:
        stream_ids = [write[0] for writes in (commit.appends, commit.replaces) for write in writes]

        def write() -> list[str]:
            with self._file.writing():
                taken = self._turns_of_others(stream_ids)
                return [
                    *(w[0] for w in commit.appends if w[0] in taken or not self._append(w)),
                    *(w[0] for w in commit.replaces if w[0] in taken or not self._replace(w)),
                ]

        try:
            return dict.fromkeys(await self._run(write), CONFLICT)
        except StoreError as error:
            return dict.fromkeys(stream_ids, error)

    async def reserve(self, stream_ids: Sequence[str], seconds: float) -> bool:
        def write() -> bool:
            with self._file.writing():
                free = set(stream_ids) - self._turns_of_others(stream_ids)
                rows = [(name.encode(), self._name, time.time() + seconds) for name in free]
                self._database.executemany("INSERT INTO turns VALUES (?, ?, ?)", rows)
                return bool(free)

        return await self._run(write)

    async def count(self) -> int:
        query = "SELECT count(*) FROM pages"
        return await self._run(lambda: int(self._database.execute(query).fetchone()[0]))

    async def delete(self, stream_id: str, offset: int = 0, expected: bytes = b"") -> bool:
        def write() -> bool:
            key = (stream_id.encode(),)
            with self._file.writing():
                if expected and not (self._page(stream_id) or b"").startswith(expected, offset):
                    return False
                self._database.execute("DELETE FROM history WHERE id = ?", key)
                return self._database.execute("DELETE FROM pages WHERE id = ?", key).rowcount > 0

        return await self._run(write)

    async def list_ids(
        self, prefix: str, after: str, count: int, *, partial: bool = False
    ) -> list[str]:
        def read() -> list[str]:
            query = "SELECT id FROM pages WHERE id >= ? AND id < ? ORDER BY id LIMIT ?"
            rows = self._database.execute(query, (*id_range(prefix, after), count))
            return [name.decode(errors="replace") for (name,) in rows]

        return await self._run(read)

    @property
    def _database(self) -> sqlite3.Connection:
        return self._file.database

    def _try_writing(self) -> None:
        """Only a write shows that there is room. A checkpoint lets the log's own be used again."""
        self._file.checkpoint()
        with self._file.writing():
            self._database.execute("INSERT INTO probe VALUES (?)", (os.urandom(_PROBE_BYTES),))
        with self._file.writing():
            self._database.execute("DELETE FROM probe")
        self._file.write_failed = False

    def _turns_of_others(self, stream_ids: Sequence[str]) -> set[str]:
        """Also ends the turns that are over, and this writer's own at these streams."""
        taken = set()
        turns = self._database.execute("SELECT id, writer, until FROM turns").fetchall()
        wanted, now = set(stream_ids if turns else ()), time.time()
        for key, writer, until in turns:
            if until <= now or (writer == self._name and key.decode() in wanted):
                self._database.execute("DELETE FROM turns WHERE id = ?", (key,))
            else:
                taken.add(key.decode())
        return taken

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
        if write.cut:
            self._database.execute(_FORGET, (key, write.cut, 0))
        statement = "INSERT INTO history (id, entry) VALUES (?, ?)"
        self._database.executemany(statement, [(key, entry) for entry in entries])
        self._database.execute(_FORGET, (key, -1, write.history_length))
        self._put(write.stream_id, write.page)
        return True
