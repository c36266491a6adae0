"""Get ticks into their streams once each and in order, through refusals, failures and retries.

Each sequenced tick names the one before it, so none can overtake a tick that failed: the server
refuses it as SEQUENCE_GAP. What then happens depends on why the earlier tick failed. If it was
invalid, the later ones are chained to the last tick applied and sent again. If it may yet succeed,
they go again behind it. If the store has lost it, the caller must know.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from statecast.client import errors
from statecast.client.errors import ClientError
from statecast.client.results import Outcome
from statecast.client.session import Backoff, Call, Reply, Session, Steps, harmless, request
from statecast.v1 import stream_service_pb2 as pb

_LOOKUPS_AT_ONCE = 200


class Verdicts(NamedTuple):
    """What the server said of the ticks of one call, by their place in it."""

    outcomes: Sequence[int]
    sequences: Sequence[int]
    errors: dict[int, ClientError]


class Carrier(Protocol):
    """Some ticks, and one of the three RPCs that carry them. It keeps their answers."""

    stream_ids: Sequence[str]
    ticks_per_round: int

    def request(
        self, rows: Sequence[int], sequences: list[int] | None, previous: list[int] | None
    ) -> tuple[str, object]:
        """A method and its message."""

    def absorb(self, rows: Sequence[int], reply: Reply) -> Verdicts: ...


class Delivery:
    """After `run`, `failures` has the ticks that are not known to be in their streams."""

    def __init__(
        self, session: Session, carrier: Carrier, sequences: list[int] | None, skip_refused: bool
    ) -> None:
        self._session, self._ledger, self._carrier = session, session._ledger, carrier
        self._ids, self._skip_refused = carrier.stream_ids, skip_refused
        self._given = sequences if sequences and any(sequences) else None
        self._sequenced = self._given is not None or session.number_ticks
        self._sequences = list(self._given or [0] * len(self._ids))
        self._waiting: Sequence[int] = range(len(self._ids))
        self._in_doubt: set[int] = set()
        self._trouble: ClientError | None = None
        self._stuck = False
        self.failures: dict[int, ClientError] = {}

    def run(self) -> Steps[ClientError | None]:
        """Returns the reason for giving up, if it did."""
        if not self._sequenced:
            return (yield from self._send_all())
        streams = set(self._ids)
        with self._ledger.turn(streams) as ahead:
            for turn in ahead:  # noqa: UP028 (a list cannot be sent to)
                yield turn
            try:
                unknown = [s for s in streams if s not in self._ledger.applied]
                if failure := (yield from self._look_up(unknown)):
                    return self._give_up(failure)
                return (yield from self._send_all())
            finally:
                for row in self._waiting:
                    self._leave_open(row)

    def _look_up(self, stream_ids: list[str]) -> Steps[ClientError | None]:
        """Learn the sequences of streams that are new to this client."""
        session = self._session
        for start in range(0, len(stream_ids), _LOOKUPS_AT_ONCE):
            asked = [
                pb.GetStreamRequest(stream_id=s) for s in stream_ids[start:][:_LOOKUPS_AT_ONCE]
            ]
            replies = yield [
                Call(session._replicas.choose(m.stream_id), "GetStream", m, session.timeout)
                for m in asked
            ]
            for message, (stream, error) in zip(asked, replies, strict=True):
                try:
                    if error and not isinstance(error, errors.RefusedError):
                        stream = yield from request(session, "GetStream", message)
                except errors.RefusedError:
                    pass  # There is no such stream, or its ticks will be refused in the same way.
                except ClientError as failure:
                    return harmless(failure)
                self._ledger.reached(message.stream_id, stream.sequence if stream else 0)
        return None

    def _send_all(self) -> Steps[ClientError | None]:
        backoff = Backoff(self._session.retry_for)
        while self._waiting:
            before, self._trouble = len(self._waiting), None
            yield from self._send_round()
            if self._stuck and self._trouble:
                return self._give_up(self._trouble)
            if len(self._waiting) < before:
                backoff = Backoff(self._session.retry_for)
            if self._trouble and self._waiting:
                if (pause := backoff.next_pause()) is None:
                    return self._give_up(self._trouble)
                yield pause
        return None

    def _send_round(self) -> Steps[None]:
        session, size = self._session, self._carrier.ticks_per_round
        shares = session._replicas.split(self._ids, self._waiting[:size])
        replies = yield [
            Call(address, *self._carrier.request(rows, *self._chain(rows)), session.timeout)
            for address, rows in shares.items()
        ]
        again: list[int] = []
        for (address, rows), reply in zip(shares.items(), replies, strict=True):
            if reply.error and not isinstance(reply.error, errors.RefusedError):
                session._replicas.failed(address)
            again += self._judge(rows, self._carrier.absorb(rows, reply))
        self._waiting = [*sorted(again), *self._waiting[size:]] if again else self._waiting[size:]

    def _numbered_here(self, row: int) -> bool:
        return self._session.number_ticks and not (self._given and self._given[row])

    def _chain(self, rows: Sequence[int]) -> tuple[list[int] | None, list[int] | None]:
        """Each tick's sequence, and the one that it must follow."""
        if not self._sequenced:
            return None, None
        ledger, ids, sequences = self._ledger, self._ids, self._sequences
        last: dict[str, int] = {}
        previous = []
        for row in rows:
            stream_id = ids[row]
            before = last.get(stream_id, 0)
            # A tick that may have arrived keeps its number, or it would count twice.
            if self._numbered_here(row) and row not in self._in_doubt:
                sequences[row] = max(before, ledger.last_number(stream_id)) + 1
            previous.append(max(before, ledger.previous(stream_id, sequences[row])))
            last[stream_id] = max(before, sequences[row])
        return [sequences[row] for row in rows], previous

    def _judge(self, rows: Sequence[int], verdicts: Verdicts) -> list[int]:
        """Note what was settled, and return the rows to send again."""
        if not verdicts.errors and not self._sequenced:
            return []
        ids = self._ids
        if not verdicts.errors and Outcome.DUPLICATE not in verdicts.outcomes:
            for item in dict(
                zip(map(ids.__getitem__, rows), verdicts.sequences, strict=True)
            ).items():
                self._ledger.reached(*item)
            return []
        pairs = zip(rows, verdicts.outcomes, strict=True)
        last_applied = {ids[row]: row for row, outcome in pairs if outcome == Outcome.APPLIED}
        again: list[int] = []
        held: set[str] = set()
        for place, row in enumerate(rows):
            error = verdicts.errors.get(place) or self._note_success(row, verdicts, place)
            if error is None:
                continue
            may_go = self._may_go_again(row, error, ids[row] in held)
            if may_go and not self._overtaken(row, last_applied.get(ids[row], -1)):
                again.append(row)
                held.add(ids[row])
            else:
                self._fail(row, error)
        return again

    def _overtaken(self, row: int, last_applied: int) -> bool:
        """Whether sending it again could put it in its stream after a later tick.

        A later tick that is chained to it shows that its number is taken. If it keeps that number,
        it will be answered as a duplicate.
        """
        if last_applied < row:
            return False
        keeps_number = row in self._in_doubt or not self._numbered_here(row)
        return not (keeps_number and self._sequences[row] and self._sequences[last_applied])

    def _note_success(self, row: int, verdicts: Verdicts, place: int) -> ClientError | None:
        stream_id, sequence = self._ids[row], verdicts.sequences[place]
        if self._sequences[row]:
            self._ledger.reached(stream_id, sequence)
        taken = verdicts.outcomes[place] == Outcome.DUPLICATE and row not in self._in_doubt
        if taken and self._numbered_here(row):
            message = f"another writer is numbering the ticks of stream {stream_id!r}"
            return errors.UnavailableError(message, "CONTENDED", sequence)
        return None

    def _may_go_again(self, row: int, error: ClientError, behind_retry: bool) -> bool:
        stream_id, sequence = self._ids[row], self._sequences[row]
        if isinstance(error, errors.SequenceGapError):
            if behind_retry:
                return True
            if error.sequence < self._ledger.previous(stream_id, sequence):
                return False
            self._ledger.reached(stream_id, error.sequence)
            return True
        if isinstance(error, errors.RefusedError):
            return False
        self._trouble = error
        if isinstance(error, errors.OutcomeUnknownError):
            self._in_doubt.add(row)
            return sequence > 0
        return True

    def _fail(self, row: int, error: ClientError) -> None:
        stream_id, sequence = self._ids[row], self._sequences[row]
        if isinstance(error, errors.SequenceGapError):
            error = errors.SequenceGapError(
                f"stream {stream_id!r} is at sequence {error.sequence}, but this tick follows "
                f"{self._ledger.previous(stream_id, sequence)}; call resume(), and send again "
                "whatever comes after the sequence that it returns",
                error.reason,
                error.sequence,
            )
            self._leave_open(row)
        elif not isinstance(error, errors.RefusedError):
            self._stuck = True
            if row in self._in_doubt:
                error = self._doubt(row, error)
            self._leave_open(row)
        elif self._skip_refused:
            self._ledger.excuse(stream_id, sequence)
        elif sequence:
            self._ledger.owe(stream_id, sequence)
        self.failures[row] = error

    def _leave_open(self, row: int) -> None:
        if self._numbered_here(row):
            self._ledger.spend(self._ids[row], self._sequences[row])
        elif self._sequences[row]:
            self._ledger.owe(self._ids[row], self._sequences[row])

    def _give_up(self, cause: ClientError) -> ClientError:
        unknown = errors.OutcomeUnknownError(str(cause), cause.reason)
        if self._in_doubt and not isinstance(cause, errors.OutcomeUnknownError):
            unknown.args = (f"{cause}; an earlier attempt may have been applied",)
        not_applied = harmless(cause)
        for row in self._waiting:
            self.failures[row] = self._doubt(row, unknown) if row in self._in_doubt else not_applied
        if self._in_doubt.isdisjoint(self.failures):
            return not_applied
        return self.failures[0] if len(self._ids) == 1 else unknown

    def _doubt(self, row: int, cause: ClientError) -> ClientError:
        sequence = self._sequences[row]
        advice = f"; send it again with sequence={sequence}" if sequence else ""
        error = errors.OutcomeUnknownError(f"{cause}{advice}", cause.reason)
        error.tick_sequence = sequence
        return error


def outcome_of(error: ClientError) -> Outcome:
    return Outcome.UNKNOWN if isinstance(error, errors.OutcomeUnknownError) else Outcome.REJECTED
