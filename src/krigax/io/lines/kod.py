"""Le Cointe's kod column, which puts wells and boundary lines in one table."""

from dataclasses import replace

import numpy as np

from krigax.io.lines.record import Line, new_line, runs
from krigax.io.source import counted, naming
from krigax.io.tables.cells.numbers import read_numbers
from krigax.io.tables.points import PointTable
from krigax.io.tables.table import Column


def split_kod(table: PointTable, column: Column = "kod") -> tuple[PointTable, list[Line]]:
    """Split a table into its wells (kod 0) and its lines, each a run of rows with the same nonzero kod.

    The values are heads on a line of positive kod, and the discharge on one of negative kod.
    """
    source = table._table
    with naming(table._path):
        kod = read_numbers(source, source.find(column), table._rules).values
        kod, dropped = kod[table._kept], np.delete(kod, table._kept)
        values = table.values.reshape(len(kod), -1)[:, 0]
        lost = np.delete(source.cells.index, table._kept)[np.nan_to_num(dropped) != 0]
        for rows, lack in (
            (table.rows[np.isnan(kod)], "kod; give 0 for a well"),
            (lost, "head or discharge; give one"),
        ):
            if len(rows):
                raise ValueError(f"{source.row_word} {rows[0]} has no {lack}")
        lines = _kod_lines(table, kod, values)
    wells = kod == 0
    notes = [
        *table.notes,
        f"By their kod, these are {counted(wells.sum(), 'well')} and {counted(len(lines), 'line')}.",
    ]
    if table.censored is not None and (table.censored[~wells] != "").any():
        raise ValueError(f"{table._path}: a line's value is a limit, as in <5; only wells may be censored")
    return replace(table._only(wells), notes=notes), lines


def _kod_lines(table: PointTable, kod: np.ndarray, values: np.ndarray) -> list[Line]:
    return [
        new_line(
            f"kod {kod[run[0]]:g} from {table._table.row_word} {table.rows[run[0]]}",
            table.coords[run, :2],
            {"head" if kod[run[0]] > 0 else "discharge": values[run]},
        )
        for run in runs(kod[1:] != kod[:-1])
        if kod[run[0]]
    ]
