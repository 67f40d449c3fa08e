"""The position of each row of a table: its coordinates, in one system, and any third one."""

import numpy as np

from krigax.base.checks import as_floats
from krigax.base.messages import Message
from krigax.io.crs import check_crs, is_geographic, metres_per_unit
from krigax.io.source import counted, option
from krigax.io.tables.cells.angles import join_parts
from krigax.io.tables.cells.dates import holds_dates, read_dates
from krigax.io.tables.cells.nodata import blank_coded_positions
from krigax.io.tables.cells.numbers import Numbers, Rules, place, read_numbers
from krigax.io.tables.columns import ColumnChoice
from krigax.io.tables.degrees import Positions, check_order, locate
from krigax.io.tables.depths import DepthReader, Vertical
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.results import ResultReader
from krigax.io.tables.sites import HoleSurvey
from krigax.io.tables.table import Table
from krigax.io.tables.units import in_one_unit
from krigax.io.tables.zones import in_one_system


def place_rows(
    reader: ResultReader,
    kept: np.ndarray,
    choice: ColumnChoice,
    grouped: list[int],
    options: ReadOptions,
    like: Vertical | None,
    survey: HoleSurvey | None,
) -> tuple[np.ndarray, Positions, Vertical | None]:
    """Return which of the `kept` rows have a position, those positions, and the source of any third axis."""
    rows, meanings, axes = reader.table.take(kept), reader.meanings, choice.axes
    crs, may_drop = check_crs(options.get("crs")), options.get("drop_unlocated", False)
    coords, sides = read_positions(rows, axes, reader.rules, may_drop)
    if may_drop:
        located = _rows_with_positions(rows, coords)
        rows, kept, coords = rows.take(located), kept[located], coords[located]
    if choice.by_order:
        check_order(rows, axes, coords)
    if len(axes) == 1:
        return kept, locate(rows, axes, coords, sides, options.get("geographic"), crs), None
    if len(axes) == 3 and (units := reader.units_of(axes[2])):
        coords[:, 2] = in_one_unit(rows, axes[2], coords[:, 2], units.take(kept), meanings, None)[0]
    stated = rows.crs if tuple(axes[:2]) == rows.geometry else None
    coords, source = (coords, None) if stated else in_one_system(rows, coords, meanings, crs)
    depths = None
    if "z" not in choice.absent:
        system, groups = crs or source or stated, rows.levels(grouped[0])[0] if grouped else None
        metres = None if system is None else 1.0 if is_geographic(system) else metres_per_unit(system)
        depths = DepthReader(rows, axes, coords, groups, reader, metres).read(like, survey)
    offsets = None if depths is None else depths.offsets
    if depths is not None:
        coords = np.column_stack([coords[:, :2], depths.z])
        if (lost := np.isnan(depths.z)).any():
            if not may_drop:
                raise _unlocated(
                    f"the depth or the collar's height at {rows.row_word} {rows.cells.index[lost.argmax()]}"
                )
            located = _rows_with_positions(rows, coords)
            rows, kept, coords = rows.take(located), kept[located], coords[located]
            offsets = None if offsets is None else offsets[located]
    positions = locate(rows, axes, coords, sides, options.get("geographic"), crs, source)
    if offsets is not None:
        positions.coords[:, :2] += offsets
    return kept, positions, depths.kind if depths else "column" if len(axes) == 3 else None


def read_positions(
    table: Table, axes: list[int], rules: Rules, allow_gaps: bool = False
) -> tuple[np.ndarray, list[set[str]]]:
    """Coordinates (n, d), and for each axis the hemisphere letters of its angles."""
    columns = [_read_axis(table, column, rules) for column in axes]
    for column, numbers in zip(axes, columns, strict=True):
        if not allow_gaps and (gaps := np.isnan(numbers.values)).any():
            raise _unlocated(f"the coordinate {place(table, column, gaps)}")
    return np.column_stack([numbers.values for numbers in columns]), [numbers.sides for numbers in columns]


def _read_axis(table: Table, column: int, rules: Rules) -> Numbers:
    if holds_dates(table, column, rules.date_format):
        return Numbers(read_days(table, column, rules))
    numbers = read_numbers(table, column, rules, angles=True)
    blank_coded_positions(table, column, numbers.values, rules)
    return Numbers(join_parts(table, column, numbers.values, rules), numbers.sides)


def read_days(table: Table, column: int, rules: Rules) -> np.ndarray:
    table.notes.append(f"The dates in {table.title(column)} are counted in days from 1970-01-01.")
    return np.asarray(as_floats("dates", read_dates(table, column, rules.date_format)))


def _rows_with_positions(table: Table, coords: np.ndarray) -> np.ndarray:
    """The indices of the rows that have all their coordinates. The others are noted as dropped."""
    lost = np.isnan(coords).any(axis=1)
    if lost.all():
        raise ValueError("there are no data: no row has all its coordinates")
    note_dropped(table, lost, "coordinates")
    return np.flatnonzero(~lost)


def note_dropped(table: Table, dropped: np.ndarray, lacking: str) -> None:
    if dropped.any():
        first = f"{table.row_word} {table.cells.index[dropped.argmax()]}"
        table.notes.append(
            f"Dropped {counted(dropped.sum(), 'row')} with no {lacking}, the first at {first}."
        )


def _unlocated(subject: str) -> ValueError:
    return ValueError(
        Message(
            f"{subject} is missing; mend the row, or drop such rows with ", option("drop_unlocated", True)
        )
    )
