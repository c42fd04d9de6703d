"""MATLAB's cell arrays of equal matrices, as one array with the cells' axes first."""

from typing import Any

from ee_gym.errors import InputError
from ee_gym.files.stored import Stored


def cell_array(shape: tuple[int, ...], first_cell: Stored) -> Stored:
    """What the headers say of a cell array, going by its first cell."""
    if first_cell.holds is not None:
        return Stored.other(f"cells of {first_cell.holds}")
    outer, inner = (tuple(size for size in sizes if size != 1) for sizes in (shape, first_cell.shape))
    return Stored(outer + inner, lambda: None, stacked=True)


def cell_values(cells: list[Stored]) -> Any:
    """Read the cells, which must be like the first."""
    joined = Stored.stack(cells, "cell {} (counted from 0)")
    if joined.holds is not None:
        raise InputError(f"a cell array must hold matrices of one shape, but this one holds {joined.holds}.")
    return joined.load()
