"""Queries and lists of incidents, from and to their messages."""

import numpy as np

from statecast.figures.queried import FIELDS, level_columns
from statecast.filters.ticks import NO_TIME
from statecast.service.edge.requests import bound_of
from statecast.service.fleet.questions import Question
from statecast.service.fleet.rows import Rows
from statecast.service.operations.incidents import Wanted
from statecast.v1 import stream_service_pb2 as pb


def question_of(request: pb.QueryRequest) -> Question:
    return Question(
        request.prefix,
        request.labels,
        request.search,
        request.where,
        request.order_by,
        request.descending,
        request.limit,
        request.page_token,
        request.value,
        request.quantile_levels,
        request.risk_levels,
    )


def query_response(question: Question, found: Rows) -> pb.QueryResponse:
    response = pb.QueryResponse()
    for name, field in FIELDS.items():
        getattr(response, field).extend(found.columns[name].tolist())
    for field, names in level_columns(question.quantiles, question.risk).items():
        table = np.array([found.columns[name] for name in names])
        getattr(response, field).extend(table.T.ravel().tolist())
    _fill_paging(response, found)
    return response


def wanted_of(request: pb.ListIncidentsRequest) -> Wanted:
    is_open = request.open if request.HasField("open") else None
    return Wanted(bound_of(request, "since"), bound_of(request, "until"), is_open)


def incidents_response(found: Rows) -> pb.ListIncidentsResponse:
    response = pb.ListIncidentsResponse()
    for cells in zip(*(column.tolist() for column in found.columns.values()), strict=True):
        fields = dict(zip(found.columns, cells, strict=True))
        del fields["reach"]
        times = {name: fields.pop(name) for name in ("start", "end")}
        message = response.incidents.add(**fields)
        for name, time in times.items():
            if time != NO_TIME:
                getattr(message, name).FromNanoseconds(time)
    _fill_paging(response, found)
    return response


def _fill_paging(response: pb.QueryResponse | pb.ListIncidentsResponse, found: Rows) -> None:
    response.total, response.error_count = found.total, found.error_count
    response.next_page_token = found.next_page_token
    for stream_id, error in found.errors.items():
        response.errors[stream_id].CopyFrom(pb.TickError(reason=error.reason, message=str(error)))
