"""The process that fits and smooths, one request after another, until its server goes."""

import os
import re
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from statecast.analysis.cells import cell_distributions
from statecast.analysis.fitting import fit_ticks
from statecast.analysis.refitting import fit_and_compare
from statecast.filters.ticks import Ticks
from statecast.models.reading import parse_stored_model
from statecast.service.analysing.packets import Packet, receive, send

_FIT_FIELDS = (
    *("method", "parameters", "standard_errors", "log_likelihood", "aic", "converged"),
    *("warnings", "intervals", "diagnostics"),
)


def _smooth(request: Packet, ticks: Ticks) -> Packet:
    stepper = parse_stored_model(request.facts["model"]).stepper()
    smoothed = stepper.smooth(request.arrays["state"], ticks, request.facts["lag"])
    anchors = stepper.header(request.arrays["state"]).anchors
    cells = cell_distributions(stepper.frame, anchors, ticks.values, smoothed.values)
    return Packet({}, smoothed._replace(values=cells)._asdict())


def _fit(request: Packet, ticks: Ticks) -> Packet:
    model, method = parse_stored_model(request.facts["model"]), request.facts["method"]
    if live := request.facts["live"]:
        state = request.arrays["state"]
        fit, comparison = fit_and_compare(model, ticks, method, parse_stored_model(live), state)
    else:
        fit, comparison = fit_ticks(model, ticks, method), None
    facts = {name: getattr(fit, name) for name in _FIT_FIELDS}
    facts |= {"model": fit.model.to_dict(), "converged": bool(fit.converged)}
    return Packet({"fit": facts, "comparison": comparison}, {})


def _answer(request: Packet) -> Packet:
    ticks = Ticks._make(request.arrays[name] for name in Ticks._fields)
    try:
        return {"smooth": _smooth, "fit": _fit}[request.facts["task"]](request, ticks)
    except ValueError as error:
        return Packet({"refusal": str(error)}, {})
    except MemoryError:
        return Packet({"out_of_memory": True}, {})
    except Exception:
        return Packet({"fault": traceback.format_exc()}, {})


def _cap_memory(room: int) -> None:
    """Allow so many more bytes. If the machine runs short first, this process is the one to go."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")
        with suppress(OSError, ValueError):  # no /proc, or a lower cap already
            used = re.findall(r"VmData:\s+(\d+)", Path("/proc/self/status").read_text())
            if used:
                resource.setrlimit(resource.RLIMIT_DATA, (1024 * int(used[0]) + room,) * 2)


def main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing else writes among them
    requests: SimpleQueue[Packet] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(receive(sys.stdin.buffer))
        finally:
            os._exit(0)  # even in mid-fit

    threading.Thread(target=listen, daemon=True).start()
    _cap_memory(int(sys.argv[1]))
    while True:
        send(answers, _answer(requests.get()))


if __name__ == "__main__":
    main()
