"""`statecast run` on ten million rows, beside the same command on the first million of them.

The file has a time and a value on each row, the model is the default one, and the results go down a
pipe. The long run is made once, between runs of the short file. It needs Linux, whose /proc gives a
process's peak memory.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import Row, same

MILLION = 1_000_000

# The peak that the kernel tells a parent would include the parent's own, from before the fork.
COMMAND = """
import sys
from statecast.cli.main import main
status = main(sys.argv[1:])
print(open("/proc/self/status").read(), file=sys.stderr)
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: float
    written_bytes: int
    checksum: int  # of the results' start


def write_file(path: Path, rows: int) -> None:
    """A metric that wanders under noise, once a minute. A longer file starts as a shorter one."""
    random, level = np.random.default_rng(0), 1000.0
    schema = pa.schema({"time": pa.timestamp("s"), "y": pa.float64()})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for first in range(0, rows, MILLION):
            minutes = np.arange(first, min(first + MILLION, rows))
            levels = level + 0.05 * random.normal(size=len(minutes)).cumsum()
            values, level = levels + random.normal(size=len(minutes)), levels[-1]
            writer.write(pa.table([1_200_000_000 + 60 * minutes, values.round(3)], schema=schema))


def run(path: Path, rows: int, checked_bytes: int = sys.maxsize) -> Run:
    command = [sys.executable, "-c", COMMAND, "run", str(path)]
    lines = written = checksum = 0
    before, started = os.times(), time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while piece := process.stdout.read(1 << 16):
            checksum = zlib.crc32(piece[: max(checked_bytes - written, 0)], checksum)
            lines, written = lines + piece.count(b"\n"), written + len(piece)
        messages = process.stderr.read().decode()
    seconds, after = time.perf_counter() - started, os.times()
    if process.returncode or lines != rows + 1:
        sys.exit(f"run wrote {lines - 1:,} of {rows:,} rows:\n{messages}")
    cpu_seconds = after.children_user + after.children_system
    cpu_seconds -= before.children_user + before.children_system
    peak_bytes = 1024 * int(re.search(r"VmHWM:\s*(\d+)", messages)[1])
    return Run(seconds, cpu_seconds, peak_bytes, written, checksum)


def rows(repeats: int) -> Iterator[Row]:
    """`repeats` is not used, since one long run takes over a minute."""
    with tempfile.TemporaryDirectory() as folder:
        files = {count: Path(folder, f"{count}.csv") for count in (100, MILLION, 10 * MILLION)}
        for count, path in files.items():
            write_file(path, count)
        run(files[100], 100)  # to compile
        start = run(files[100], 100)
        shorts = [run(files[MILLION], MILLION)]
        long = run(files[10 * MILLION], 10 * MILLION, shorts[0].written_bytes)
        shorts.append(run(files[MILLION], MILLION))
    same(long.checksum, shorts[0].checksum, rtol=0)
    for name, figure, bound, unit in (
        ("time", "seconds", 10, "s"),
        ("CPU time", "cpu_seconds", 10, "s"),
        ("peak memory", "peak_bytes", 1.25, "B"),
    ):
        ours, theirs = [getattr(long, figure)] * 2, [getattr(short, figure) for short in shorts]
        yield Row(
            f"run, 10 million rows: {name}", "1 million rows", ours, theirs, None, bound, unit
        )
    ours = [(long.cpu_seconds - start.cpu_seconds) / (10 * MILLION)] * 2
    theirs = [(short.cpu_seconds - start.cpu_seconds) / MILLION for short in shorts]
    yield Row("run, 10 million rows: CPU a row, less start", "1 million rows", ours, theirs)
