"""Where compiled code is kept between runs.

numba's own cache does not notice a change in a callee's file, and cannot be read from a read-only
folder. This one is keyed by a hash of an entry point's module and of all that it imports from
statecast. A folder that cannot be written only costs the compile time.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import caching

import statecast

_IMPORT = re.compile(
    r"^from statecast\.((?:filters|figures|service)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)


def cache_folder() -> Path:
    return Path(os.environ.get("STATECAST_CACHE_DIR") or platformdirs.user_cache_dir("statecast"))


def cache_is_writable() -> bool:
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return os.access(cache_folder(), os.W_OK)


@functools.cache
def _roots_of(package: str) -> list[str]:
    """The folder of the namespace from which this package would be imported, if there is one."""
    return [root for root in statecast.__path__ if Path(root, package).is_dir()][:1]


@functools.cache
def _imported_files(path: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
        for root in _roots_of(module.partition(".")[0]):
            base = Path(root, *module.split("."))
            candidates += [base.with_suffix(".py"), base / "__init__.py"]
            candidates += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [candidate for candidate in candidates if candidate.is_file()]


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a source file, of what it imports from this package, and of numpy's version."""
    seen, waiting = set(), [path]
    while waiting:
        if (source := waiting.pop()) not in seen:
            seen.add(source)
            waiting += _imported_files(source)
    contents = sorted(source.read_bytes() for source in seen)
    return hashlib.sha256(b"\0".join([np.__version__.encode(), *contents])).hexdigest()[:16]


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class SourceKeyedCache(caching.Cache):  # type: ignore[misc]
    """The cache of one entry point, which is named by `name` and defined in `source`."""

    def __init__(self, name: str, source: Path) -> None:
        self._name = name
        self._source = source
        self._impl = object.__new__(caching.CompileResultCacheImpl)
        self._impl._lineno = 0
        self._enabled = True

    def _file(self, signature: Any, codegen: Any) -> Any:
        """A file for each signature and CPU, so that processes never share an index."""
        digest = source_digest(self._source)
        self._cache_path = str(cache_folder() / digest)
        name = f"{self._stem(codegen)}-{_short_hash(str(signature))}"
        return caching.IndexDataCacheFile(self._cache_path, name, digest)

    def _stem(self, codegen: Any) -> str:
        target = (codegen.magic_tuple(), sys.implementation.cache_tag, numba.__version__)
        return f"{self._name}-{_short_hash(repr(target))}"

    def holds_code(self, codegen: Any) -> bool:
        return any(
            (cache_folder() / source_digest(self._source)).glob(f"{self._stem(codegen)}-*.nbc")
        )

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return str(signature), codegen.magic_tuple()

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        self._cache_file = self._file(signature, target_context.codegen())
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return self._load_overload(signature, target_context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            raise TypeError(f"{self._name} refers to a Python object, so it cannot be cached")
        file = self._file(signature, compiled.codegen)
        with contextlib.suppress(OSError):
            os.makedirs(self._cache_path, exist_ok=True)
            file.save(self._index_key(signature, compiled.codegen), self._impl.reduce(compiled))
