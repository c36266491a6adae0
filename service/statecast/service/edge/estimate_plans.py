"""How to write a row of figures as an `Estimate`, worked out once for a model and a request."""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from statecast.figures.shapes import MEAN, QUANTILES, STDDEV, TICK, VALUE, Cell, Figure
from statecast.figures.table import FIGURES, Names
from statecast.filters.arrays import Floats
from statecast.filters.report import Query
from statecast.service.edge import wire
from statecast.v1 import stream_service_pb2 as pb

_MEDIAN = 0.5
_KEY, _ENTRY = 1, 2  # the fields of an entry of a map
_READERS: dict[Cell, Callable[[float], Any]] = {
    Cell.NUMBER: float,
    Cell.INTEGER: lambda number: int(number) if number == number else 0,
    Cell.FLAG: (1.0).__eq__,
}

# Some of a message: bytes as they are, and for each double its place in a row of numbers.
Pieces: TypeAlias = list[bytes | int]
Packer: TypeAlias = Callable[[Floats], bytes]


class Plan(NamedTuple):
    """Each entry starts with its figure's place in `Figures`."""

    packed: list[tuple[int, Packer]]
    single: list[tuple[int, str, Callable[[float], Any]]]  # the figures per tick


def quantile_columns(query: Query, levels: Sequence[float]) -> list[int]:
    """Where a distribution that was made for `query` has these levels."""
    return [QUANTILES + query.levels.index(level) for level in levels]


@lru_cache(256)
def plan_of(names: Names, query: Query, levels: tuple[float, ...], include_state: bool) -> Plan:
    """`query` made the figures, perhaps for other requests too."""
    plan, wanted = Plan([], []), Query(states=include_state)
    for place, figure in enumerate(FIGURES):
        if not (figure.field and names.gives(figure) and wanted.wants(figure)):
            continue
        field = pb.Estimate.DESCRIPTOR.fields_by_name[figure.field].number
        if figure.per == TICK:
            plan.single.append((place, figure.field, _READERS[figure.cell]))
        elif figure.cell is Cell.DISTRIBUTION:
            columns = quantile_columns(query, (_MEDIAN, *levels))
            plan.packed.append((place, _distributions(field, columns)))
        elif figure.per == VALUE:
            plan.packed.append((place, _numbers(field)))
        elif names.of(figure):
            plan.packed.append((place, _map(field, figure, names.of(figure))))
    return plan


def _numbers(field: int) -> Packer:
    return lambda row: wire.opening(field, row.nbytes) + row.tobytes()


def _distributions(field: int, columns: Sequence[int]) -> Packer:
    """`columns` starts with the median's."""
    pieces = _doubles(pb.Distribution, mean=MEAN, stddev=STDDEV, median=columns[0])
    if len(columns) > 1:
        pieces += _delimited(pb.Distribution.QUANTILES_FIELD_NUMBER, [*columns[1:]])
    pack = _packer(_delimited(field, pieces))
    return lambda table: b"".join(map(pack, table.tolist()))


@lru_cache(256)
def _map(field: int, figure: Figure, names: tuple[str, ...]) -> Packer:
    pieces: Pieces = []
    for row, name in enumerate(names):
        entry: Pieces = [wire.tag(_ENTRY, wire.DOUBLE), row]
        if figure.cell is Cell.MOMENTS:
            first = row * QUANTILES
            moments = _doubles(pb.Moments, mean=first + MEAN, stddev=first + STDDEV)
            entry = _delimited(_ENTRY, moments)
        pieces += _delimited(field, _delimited(_KEY, [name.encode()]) + entry)
    pack = _packer(pieces)
    return lambda table: pack(table.ravel().tolist())


def _doubles(message: Any, **places: int) -> Pieces:
    fields, pieces = message.DESCRIPTOR.fields_by_name, Pieces()
    for name, place in places.items():
        pieces += wire.tag(fields[name].number, wire.DOUBLE), place
    return pieces


def _delimited(field: int, pieces: Pieces) -> Pieces:
    size = sum(len(piece) if isinstance(piece, bytes) else 8 for piece in pieces)
    return [wire.opening(field, size), *pieces]


def _packer(pieces: Pieces) -> Callable[[list[Any]], bytes]:
    codes, places = ["<"], []
    texts: list[bytes] = []
    for is_text, run in groupby(pieces, lambda piece: isinstance(piece, bytes)):
        members: list[Any] = list(run)
        if is_text:
            texts.insert(0, b"".join(members))
            codes.append(f"{len(texts[0])}s")
            places.append(-len(texts))  # the texts will follow the numbers
        else:
            codes.append(f"{len(members)}d")
            places += members
    pack, pick = struct.Struct("".join(codes)).pack, itemgetter(*places)
    return lambda numbers: pack(*pick(numbers + texts))
