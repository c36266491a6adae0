"""Ticks as messages: one to a call, or many down a streaming call."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from statecast.client import decoding, encoding
from statecast.client.delivery import Delivery, Verdicts, outcome_of
from statecast.client.errors import ClientError, OutcomeUnknownError, RefusedError
from statecast.client.naming import by_name
from statecast.client.results import Answer
from statecast.client.session import Reply, Session, Steps
from statecast.v1 import stream_service_pb2 as pb

WINDOW = 512
"""How many ticks of a streaming call may be on their way."""


@dataclass(frozen=True, slots=True)
class Tick:
    """One observation, for `observe_stream` or `amend`. Its fields are as in `observe`."""

    stream_id: str
    values: ArrayLike | None
    _: KW_ONLY
    inputs: ArrayLike = ()
    time: encoding.TimeLike | None = None
    sequence: int | None = None


def encode(tick: Tick, quantiles: Sequence[float], include_state: bool) -> pb.ObserveRequest:
    message = pb.ObserveRequest(
        stream_id=tick.stream_id,
        values=encoding.flat(tick.values, "values"),
        inputs=encoding.flat(tick.inputs, "inputs"),
        sequence=encoding.sequence(tick.sequence),
        quantile_levels=quantiles,
        include_state=include_state,
    )
    if (nanos := encoding.nanos(tick.time)) != encoding.NO_TIME:
        message.time.FromNanoseconds(nanos)
    return message


class _Messages:
    ticks_per_round = WINDOW

    def __init__(self, messages: list[pb.ObserveRequest]) -> None:
        self._messages = messages
        self.stream_ids: Sequence[str] = [message.stream_id for message in messages]
        self.answers: dict[int, Answer] = {}

    def request(
        self, rows: Sequence[int], sequences: list[int] | None, previous: list[int] | None
    ) -> tuple[str, object]:
        messages = [self._messages[row] for row in rows]
        for message, sequence, before in zip(
            messages, sequences or (), previous or (), strict=False
        ):
            if sequence:
                message.sequence, message.previous_sequence = sequence, before
        return ("ObserveStream", messages) if len(rows) > 1 else ("Observe", messages[0])

    def absorb(self, rows: Sequence[int], reply: Reply) -> Verdicts:
        responses = reply.response if len(rows) > 1 else [reply.response] * (not reply.error)
        for row, response in zip(rows, responses, strict=False):
            self.answers[row] = decoding.answer(response, self._messages[row].quantile_levels)
        for row in rows[len(responses) :]:
            if len(rows) > 1 and isinstance(reply.error, RefusedError):
                raise reply.error
            self.fail(row, reply.error or OutcomeUnknownError("the call ended early", "CANCELLED"))
        answers = [self.answers[row] for row in rows]
        return Verdicts(
            [answer.outcome for answer in answers],
            [answer.sequence for answer in answers],
            {place: answer.error for place, answer in enumerate(answers) if answer.error},
        )

    def fail(self, row: int, error: ClientError) -> None:
        outcome = outcome_of(error)
        self.answers[row] = Answer(self.stream_ids[row], outcome, error.sequence, None, error)


def send(session: Session, messages: list[pb.ObserveRequest]) -> Steps[list[Answer]]:
    """Deliver the ticks that are waiting. A refusal is an answer, and giving up is an error."""
    carrier = _Messages(messages)
    delivery = Delivery(session, carrier, [message.sequence for message in messages], True)
    failure = yield from delivery.run()
    for row, error in delivery.failures.items():
        carrier.fail(row, error)
    answers = [carrier.answers[row] for row in range(len(messages))]
    if failure:
        failure.answers = answers
        raise failure
    return answers


def observe(
    session: Session,
    stream_id: str,
    values: ArrayLike | Mapping[str, float] | None,
    *,
    inputs: ArrayLike | Mapping[str, float] = (),
    time: encoding.TimeLike | None = None,
    sequence: int | None = None,
    quantiles: Sequence[float] = (),
    include_state: bool = False,
) -> Steps[Answer]:
    """Send one tick: a number or a list, with NaN or None for what is missing.

    A dict or a Series is taken by name, and what a dict leaves out is missing.
    A stream that does not exist is created. A tick that is refused raises `RefusedError`.
    """
    row, given = yield from by_name(session, stream_id, values, inputs)
    tick = Tick(stream_id, row, inputs=given, time=time, sequence=sequence)
    [answer] = yield from send(session, [encode(tick, quantiles, include_state)])
    if answer.error:
        raise answer.error
    return answer
