"""One process's use of an SQLite file that others may share: its thread, locks and transactions."""

import asyncio
import logging
import re
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from statecast.service.stores.interface import StoreError
from statecast.service.stores.sqlite_salvage import mend_first_block, salvage

Result = TypeVar("Result")

# SQLite's own waits for a lock grow to 0.1 s, and a busy process would then keep it for ever.
_LOCK_POLL_SECONDS = 0.002
_REST_AFTER_FAILED_SALVAGE_SECONDS = 60.0
# A commit that fails so has not written its last frame. After a failed flush it may have.
_REFUSALS = ("SQLITE_FULL", "SQLITE_BUSY", "SQLITE_IOERR_WRITE")
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")

MOUNTS = Path("/proc/self/mounts")
_NETWORK_FILE_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "9p", "afs", "ceph", "lustre", "gpfs", "beegfs"),
    *("fuse.glusterfs", "fuse.sshfs", "fuse.ceph-fuse", "fuse.juicefs", "fuse.rclone"),
}

_log = logging.getLogger(__name__)


class SqliteFile:
    """`database` and the transactions are for the work that is given to `run`.

    Whoever writes holds the lock of a second, empty database. That keeps writers out while a
    damaged file is rebuilt. It also keeps them from another's checkpoint, which SQLite runs at the
    end of a commit: before 3.51.3 the two can race and lose commits (sqlite.org/wal.html, "The
    WAL-Reset Bug").
    """

    database: sqlite3.Connection
    _lock: sqlite3.Connection

    def __init__(self, path: Path, schema: str, timeout: float) -> None:
        self.path, self._schema, self._timeout = path, schema, timeout
        self.write_failed = False
        self._thread = ThreadPoolExecutor(1, "statecast-sqlite")
        self._journal = "WAL"
        self._no_salvage_until = 0.0

    async def open(self) -> list[str]:
        """As `Store.open`."""
        warnings = []
        if (system := _file_system(self.path.resolve())) in _NETWORK_FILE_SYSTEMS:
            self._journal = "DELETE"  # a write-ahead log needs memory that all its users share
            warnings.append(
                f"{self.path.parent} is a network folder ({system}): commits are slow, and only "
                "as safe as its locks; give --data-dir on a local disk, or --redis"
            )

        def connect() -> None:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.database = _connect(self.path)
            self._lock = _connect(self.path.with_suffix(".lock"))

        def set_up() -> None:
            self._lock.execute("PRAGMA journal_mode = MEMORY").fetchall()
            with self._locked():
                self._configure()

        try:
            await self.run(connect)
            await self.run(set_up)
        except StoreError as error:
            raise OSError(f"cannot use {self.path}: {error.cause}") from None
        return warnings

    async def close(self) -> None:
        for name in ("database", "_lock"):
            if hasattr(self, name):
                await self.run(getattr(self, name).close)
        self._thread.shutdown()

    async def run(self, work: Callable[[], Result]) -> Result:
        """It is tried again after meeting a lock, and after damage that has been mended."""
        deadline = time.monotonic() + self._timeout
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._thread, self._persist, work, deadline)

    @contextmanager
    def reading(self) -> Iterator[None]:
        self.database.execute("BEGIN")
        try:
            yield
        finally:
            self.database.rollback()

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._locked():
            self.database.execute("BEGIN IMMEDIATE")
            committing = False
            try:
                yield
                committing = True
                self.database.commit()
            except sqlite3.Error as error:
                if _is_busy(error) or (_is_damage(error) and not committing):
                    raise
                self.write_failed = True
                in_doubt = committing and _name_of(error) not in _REFUSALS
                raise StoreError(error, in_doubt=in_doubt) from None
            finally:
                self.database.rollback()

    def checkpoint(self) -> None:
        """Move the log into the file, as far as readers and room allow."""
        with self._locked(), suppress(sqlite3.Error):
            self.database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _configure(self) -> None:
        """On macOS a flush reaches the disk itself only with `fullfsync`."""
        self.database.executescript(
            f"PRAGMA fullfsync = ON; PRAGMA journal_mode = {self._journal}; "
            f"PRAGMA synchronous = FULL; {self._schema}"
        )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self._lock.execute("BEGIN IMMEDIATE")
        try:
            yield
        finally:
            self._lock.rollback()

    def _persist(self, work: Callable[[], Result], deadline: float) -> Result:
        try:
            try:
                return _when_unlocked(work, deadline)
            except sqlite3.Error as error:
                if not _is_damage(error) or time.monotonic() < self._no_salvage_until:
                    raise
            _when_unlocked(self._mend, deadline)
            return _when_unlocked(work, time.monotonic() + self._timeout)
        except (sqlite3.Error, OSError) as error:
            raise StoreError(error) from None

    def _mend(self) -> None:
        """The file is checked first, since another process may have mended it by now."""
        with self._locked():
            try:
                if self._first_problem() == "SQLITE_NOTADB":
                    self.database.close()
                    try:
                        mend_first_block(self.path, self._schema, wal=self._journal == "WAL")
                    finally:
                        self.database = _connect(self.path)
                    self._configure()
                if self._first_problem():
                    salvage(self.database, self.path, self._schema, self._timeout)
            except (sqlite3.Error, OSError) as error:
                if not _is_busy(error):
                    self._no_salvage_until = time.monotonic() + _REST_AFTER_FAILED_SALVAGE_SECONDS
                    _log.error("%s is damaged, and could not be rebuilt: %s", self.path, error)
                raise

    def _first_problem(self) -> str:
        try:
            [(verdict,)] = self.database.execute("PRAGMA integrity_check(1)").fetchall()
        except sqlite3.Error as error:
            if not _is_damage(error):
                raise
            return _name_of(error)
        return "" if verdict == "ok" else str(verdict)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=_LOCK_POLL_SECONDS, isolation_level=None)


def _file_system(path: Path) -> str:
    """The type of the file system that holds `path`. Only Linux tells."""
    found, depth = "", 0
    with suppress(OSError):
        for line in MOUNTS.read_text(errors="surrogateescape").splitlines():
            _, escaped, system, *_ = line.split(" ")
            point = Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), escaped))
            if path.is_relative_to(point) and len(point.parts) >= depth:
                found, depth = system, len(point.parts)
    return found


def _when_unlocked(work: Callable[[], Result], deadline: float) -> Result:
    while True:
        try:
            return work()
        except sqlite3.Error as error:
            if not _is_busy(error) or time.monotonic() > deadline:
                raise


def _is_busy(error: Exception) -> bool:
    return _name_of(error).startswith("SQLITE_BUSY")


def _is_damage(error: Exception) -> bool:
    return _name_of(error).startswith(_DAMAGE)


def _name_of(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "")
