"""Keeping each stream's jobs in order, at a cost that does not grow with the queue."""

from collections import deque
from dataclasses import dataclass, field

from statecast.service.ticks.jobs import Job


@dataclass(slots=True, eq=False)
class Lane:
    """Jobs of like length. Each lane has its own queue, so a full one holds up no other."""

    free: int  # how many more batches may run
    patience: float  # the reckoned seconds of work that may wait
    ready: deque["Turn"] = field(default_factory=deque)  # these follow no other job
    waiting_calls: int = 0
    waiting_ticks: int = 0
    waiting_seconds: float = 0.0


@dataclass(slots=True, eq=False)
class Turn:
    job: Job
    lane: Lane
    seconds: float = 0.0
    awaited: int = 0  # the turns that must end first
    followers: list["Turn"] = field(default_factory=list)
    started: bool = False


class Turns:
    def __init__(self) -> None:
        self._last: dict[str, Turn] = {}

    def is_idle(self, stream_id: str) -> bool:
        return stream_id not in self._last

    def take(self, job: Job, lane: Lane, seconds: float = 0.0) -> Turn:
        """Put a job behind the last of each of its streams."""
        turn, last = Turn(job, lane, seconds), self._last
        if last:
            for earlier in set(map(last.get, job.stream_ids)):
                if earlier is not None:
                    earlier.followers.append(turn)
                    turn.awaited += 1
        last.update(dict.fromkeys(job.stream_ids, turn))
        return turn

    def end(self, turn: Turn) -> None:
        last = self._last
        stream_ids = turn.job.stream_ids
        if turn.followers:
            stream_ids = [stream_id for stream_id in stream_ids if last.get(stream_id) is turn]
        deque(map(last.pop, stream_ids), 0)
        for follower in turn.followers:
            follower.awaited -= 1
            if not follower.awaited and not follower.started:
                follower.lane.ready.append(follower)
