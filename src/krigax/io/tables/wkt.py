"""Positions that a table holds as well-known text, such as POINT (7.1 45.2)."""

import numpy as np

from krigax.base.names import axis_hints
from krigax.io.crs import check_crs
from krigax.io.tables.cell import GEOMETRY, POINT, is_gap, tidy
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.table import Table


def geometry_column(table: Table) -> int | None:
    """Return the first column that holds well-known text, or None."""
    for column in range(len(table.names)):
        cells = () if table.cells[column].dtype.kind in "fiu" else table.sample(column).dropna().iloc[:20]
        if any(GEOMETRY.match(tidy(str(cell)[:50])) for cell in cells):
            return column
    return None


def with_points(table: Table) -> Table:
    """Return the table with columns for the coordinates of its well-known text, unless it names its own."""
    hints = {*axis_hints(table.names)}
    if (column := geometry_column(table)) is None or hints >= {"x", "y"} or hints >= {"lon", "lat"}:
        return table
    slots, labels = table.levels(column)
    positions, codes = np.full((len(labels), 3), np.nan), set()
    for slot, label in enumerate(labels.tolist()):
        if point := POINT.fullmatch(tidy(label)):
            numbers = point["numbers"].split()[: 2 if (point["axes"] or "").lower() == "m" else 3]
            positions[slot, : len(numbers)] = [float(number) for number in numbers]
            codes.add(point["code"])
        elif not (is_gap(label) or label.upper().endswith("EMPTY")):
            raise ValueError(f"{place(table, column, slots == slot)} is {label[:40]!r}, and not one point")
    if len(codes) > 1:
        raise ValueError(
            f"the points in {table.title(column)} have different SRIDs; give them all in one system"
        )
    crs = check_crs(f"EPSG:{code}") if codes and (code := codes.pop()) else None
    table.notes.append(f"The positions are the points in {table.title(column)}.")
    return table.with_geometry(positions[slots, : 2 if np.isnan(positions[:, 2]).all() else 3], crs)
