"""The page's own files, and its chart library, which comes from Plotly's installed package."""

import gzip
import importlib.util
from functools import cache
from pathlib import Path

_FOLDER = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
LIBRARY = "/plotly.js"
MEDIA_TYPES = {
    "/" + file.name.removesuffix("index.html"): f"{_TYPES[file.suffix]}; charset=utf-8"
    for file in [*_FOLDER.iterdir(), Path(LIBRARY)]
    if file.suffix in _TYPES
}


@cache
def content_of(path: str, *, compressed: bool) -> bytes:
    """`path` is a key of `MEDIA_TYPES`."""
    if compressed:
        return gzip.compress(content_of(path, compressed=False), 3, mtime=0)
    if path != LIBRARY:
        return (_FOLDER / (path[1:] or "index.html")).read_bytes()
    package = importlib.util.find_spec("plotly")  # importing it would take longer than serving it
    if package is None or package.origin is None:
        raise FileNotFoundError("the package plotly is not installed")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
