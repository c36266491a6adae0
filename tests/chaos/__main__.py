"""Send ticks and corrections through faults on loopback, and check that each counted once."""

import argparse
import logging
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.chaos.history import LAYOUTS, SAFEGUARDS, Plan, run


def main():
    parser = argparse.ArgumentParser(prog="make chaos", description=__doc__)
    parser.add_argument("--layout", choices=LAYOUTS, action="append", help="default: each in turn")
    for name in ("streams", "ticks", "rounds", "seed", "deadline", "seconds"):
        default = Plan._field_defaults[name]
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default: {default}")
    parser.add_argument("--without", choices=SAFEGUARDS, help="take a check out; the run must fail")
    parser.add_argument(
        "--resend", action="store_true", help="after a fail-over clients resend; no server waits"
    )
    parser.add_argument("--program", default="redis-server", help="or valkey-server")
    options = vars(parser.parse_args())
    layouts, name = options.pop("layout") or LAYOUTS, options.pop("program")
    if not (program := shutil.which(name)):
        parser.error(f"{name} is not on PATH")
    logging.basicConfig(format="  %(asctime)s %(message)s", datefmt="%X", level=logging.INFO)
    failed = False
    for layout in layouts:
        plan, started = Plan(layout, **options), time.monotonic()
        print(
            f"{layout}: {plan.streams:,} streams of {plan.ticks} ticks, seed {plan.seed}",
            flush=True,
        )
        with tempfile.TemporaryDirectory(prefix="statecast-chaos-") as folder:
            report = run(plan, program, Path(folder))
        _show(report, time.monotonic() - started)
        failed |= bool(report.findings)
    return failed


def _show(report, seconds):
    print(f"  faults: {_listed(report.faults)}\n  answers: {_listed(report.answers)}")
    for kind, count in report.dropped.items():
        print(f"  Redis lost {count:,} acknowledged ticks, which were sent again, when: {kind}")
    for finding in {finding.kind: finding for finding in report.findings}.values():
        print(f"  {finding.kind}: {finding.stream_id}: {finding.detail}")
    streams = Counter(finding.kind for finding in report.findings)
    verdict = f"FAILED (streams: {_listed(streams)})" if streams else "passed"
    print(f"  {verdict} in {seconds:.0f} s", flush=True)


def _listed(counts):
    return ", ".join(f"{name} {count:,}" for name, count in sorted(counts.items()))


if __name__ == "__main__":
    sys.exit(main())
