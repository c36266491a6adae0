"""Columns as a DataFrame. For a short series, pandas' own way costs more than the filter."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from statecast.analysis.columns import Columns

try:
    from pandas.api.internals import create_dataframe_from_blocks  # type: ignore[import-not-found]
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None

_SHORT = 5_000  # rows that are cheap to copy


@functools.lru_cache(maxsize=16)
def _plan(names: tuple[str, ...], types: tuple[Any, ...]) -> tuple[pd.Index, list[list[int]]]:
    """The header, and the positions of the columns of each type."""
    places = [[n for n, own in enumerate(types) if own == one] for one in dict.fromkeys(types)]
    return pd.Index(names), places


def frame_of(columns: Columns, index: pd.Index) -> pd.DataFrame:
    """The frame takes over the arrays."""
    if len(index) > _SHORT or create_dataframe_from_blocks is None:
        return pd.DataFrame(columns, index, copy=False)
    arrays = list(columns.values())
    header, places = _plan(tuple(columns), tuple([array.dtype for array in arrays]))
    blocks = [(np.array([arrays[n] for n in own]), np.array(own)) for own in places]
    frame: pd.DataFrame = create_dataframe_from_blocks(blocks, index.view(), header.view())
    return frame
