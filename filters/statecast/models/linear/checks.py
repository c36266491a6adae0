"""Checks on the numbers in a linear model, whose errors name the key."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def check_shape(key: str, rows: Sequence[Sequence[Any]], shape: tuple[int, int], of: str) -> None:
    if len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
        lengths = " or ".join(map(str, sorted({len(row) for row in rows}))) or "0"
        raise ValueError(
            f"{key}: expected {shape[0]} rows of {shape[1]} ({of}), got {len(rows)} of {lengths}"
        )


def check_length(key: str, items: Sequence[Any], length: int, of: str) -> None:
    if len(items) != length:
        raise ValueError(f"{key}: expected {length} entries ({of}), got {len(items)}")


def check_covariance(key: str, rows: Sequence[Sequence[Any]]) -> None:
    """Check that a matrix is symmetric, and that the part of it in numbers is a covariance."""
    for row, cells in enumerate(rows):
        if isinstance(cells[row], float) and cells[row] < 0:
            raise ValueError(f"{key}[{row}][{row}]: a variance is at least 0, got {cells[row]:g}")
        for column in range(row):
            cell, mirror = cells[column], rows[column][row]
            numbers = isinstance(cell, float) and isinstance(mirror, float)
            if abs(cell - mirror) > 1e-9 * abs(cell) if numbers else cell != mirror:
                raise ValueError(f"{key}: [{row}][{column}] differs from [{column}][{row}]")
    fixed = [row for row, cells in enumerate(rows) if all(isinstance(x, float) for x in cells)]
    if len(fixed) > 1:
        matrix = np.array([[rows[row][column] for column in fixed] for row in fixed])
        spreads = np.sqrt(matrix.diagonal()).clip(1e-100)
        if not np.linalg.eigvalsh(matrix / spreads / spreads[:, np.newaxis])[0] >= -1e-9:
            raise ValueError(f"{key}: this is not positive semi-definite, as a covariance must be")


def check_stationary(key: str, coefficients: Sequence[Any]) -> None:
    """Check lag coefficients, if all are numbers."""
    if all(isinstance(one, float) for one in coefficients):
        roots = np.roots([1, *(-one for one in coefficients)])
        if abs(roots).max(initial=0) >= 1 - 1e-12:
            raise ValueError(f"{key}: these coefficients are not stationary; difference instead")
