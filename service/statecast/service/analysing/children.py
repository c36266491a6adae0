"""Having a child process answer a request. Starting one takes seconds, so an idle one is kept."""

import atexit
import os
import subprocess
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import suppress

from statecast.service import limits
from statecast.service.analysing.packets import Packet, receive, send
from statecast.service.work import check_budget

_IDLE_SECONDS = 300.0
_LOOK_SECONDS = 0.02
_OUT_OF_MEMORY = (-6, -9)  # aborted by a library that could not allocate, or killed by the system
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Child:
    def __init__(self) -> None:
        """It has the priority of the thread that starts it, and is out of reach of Ctrl-C."""
        self.room = limits.ANALYSIS_BYTES
        self.timer = threading.Timer(0, _retire, [self])
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "statecast.service.analysing.child", str(self.room)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            process_group=0,  # in a session of its own, Linux would give it an equal share
        )

    def exchange(self, request: Packet, answer: Future[Packet]) -> None:
        assert self.process.stdin and self.process.stdout
        try:
            send(self.process.stdin, request)
            answer.set_result(receive(self.process.stdout))
        except Exception as error:
            answer.set_exception(error)

    def kill(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # which closes its pipes, and waits for it
            pass


_idle: list[_Child] = []
_lock = threading.Lock()


def ask_a_child(request: Packet) -> Packet:
    """It blocks. The child is killed if the budget ends. Raises `ValueError` if the work does."""
    child, answer = _take(), Future[Packet]()
    threading.Thread(target=child.exchange, args=(request, answer), daemon=True).start()
    try:
        while not wait([answer], _LOOK_SECONDS).done:
            check_budget()
        facts = answer.result().facts
        if "out_of_memory" in facts:
            raise limits.memory_error("this needs more")
    except (EOFError, OSError):
        child.kill()
        if (status := child.process.returncode) in _OUT_OF_MEMORY:
            raise limits.memory_error("this seems to need more") from None
        raise RuntimeError(f"the process that fits and smooths ended with {status}") from None
    except BaseException:
        child.kill()
        raise
    _rest(child)
    if "fault" in facts:
        raise RuntimeError(facts["fault"])
    if "refusal" in facts:
        raise ValueError(facts["refusal"])
    return answer.result()


def _take() -> _Child:
    with _lock:
        while _idle:
            child = _idle.pop()
            child.timer.cancel()
            if child.process.poll() is None and child.room == limits.ANALYSIS_BYTES:
                return child
            child.kill()
    return _Child()


def _rest(child: _Child) -> None:
    with _lock:
        _idle.append(child)
        child.timer = threading.Timer(_IDLE_SECONDS, _retire, [child])
        child.timer.daemon = True
        child.timer.start()


def _retire(child: _Child) -> None:
    with _lock:
        if child in _idle:
            _idle.remove(child)
            child.kill()


@atexit.register
def _retire_all() -> None:
    for child in list(_idle):
        _retire(child)
