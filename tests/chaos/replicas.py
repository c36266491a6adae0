"""`statecast serve` as a process that can be killed, paused and started again."""

import asyncio
import multiprocessing
import os
import signal
import sys

from tests.service.redis_groups import HOST, lasting_port

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.chaos.warm"])


def _serve(flags, log_path, without, lifetime):
    from statecast.cli.main import main
    from tests.chaos.sabotage import SABOTAGE

    signal.alarm(lifetime)  # so that it ends even if the run that started it is killed
    os.dup2(os.open(log_path, os.O_WRONLY | os.O_APPEND), sys.stderr.fileno())
    for name in [name for name in os.environ if name.startswith("STATECAST_")]:
        del os.environ[name]
    if without in SABOTAGE:
        SABOTAGE[without]()
    sys.exit(main(["serve", *flags]))


class Replica:
    def __init__(self, config, without, lifetime):
        self.port = lasting_port()
        self.log = config.with_name(f"replica-{self.port}.log")
        self.log.touch()
        flags = ["--listen", f"{HOST}:{self.port}", "--config", str(config)]
        self._arguments = flags, self.log, without, lifetime
        self._process = None

    async def start(self):
        """Like a supervisor, it tries again if the server exits because its Redis is away."""
        ready = self._starts()
        while self._starts() == ready:
            if not (self._process and self._process.is_alive()):
                assert "Traceback" not in self.log.read_text(), self.log.read_text()
                self._process = _FORKS.Process(target=_serve, args=self._arguments, daemon=True)
                await asyncio.to_thread(self._process.start)
            await asyncio.sleep(0.1)

    def kill(self):
        if self._process and self._process.pid:
            self._process.kill()
            self._process.join()

    def signal(self, number):
        os.kill(self._process.pid, number)

    def _starts(self):
        return self.log.read_text().count("statecast is ready")
