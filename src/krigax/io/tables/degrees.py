"""Whether coordinates are longitude and latitude, and in which system they are."""

from dataclasses import dataclass

import numpy as np

from krigax.base.messages import Message, with_flag
from krigax.base.names import axis_hints
from krigax.io.crs import LON_LAT, areal_scale, crs_name, is_geographic, local_projection, reproject
from krigax.io.features import fits_degrees
from krigax.io.source import option
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.table import Table


@dataclass(frozen=True)
class Positions:
    coords: np.ndarray
    geographic: bool = False
    crs: str | None = None


def locate(
    table: Table,
    axes: list[int],
    coords: np.ndarray,
    sides: list[set[str]],
    geographic: bool | None,
    crs: str | None,
    source_crs: str | None = None,
) -> Positions:
    """The positions of the rows of `table`, reprojected to `crs` if the file's system is known.

    `sides` holds the hemisphere letters that were found on each axis. `source_crs` is the system that a
    column gives. Degrees with a third coordinate are projected, so that all three are lengths.
    """
    if len(axes) == 1:
        if geographic:
            raise ValueError(Message(option("geographic", True), " needs two coordinates"))
        return Positions(coords, False, crs)
    source_crs = source_crs or (table.crs if tuple(axes[:2]) == table.geometry else None)
    if source_crs == LON_LAT and geographic is False and crs is None:
        source_crs = None
    if (
        source_crs is None
        and geographic is not False
        and _says_degrees(table, axes, coords, sides, geographic)
    ):
        source_crs = crs if crs and is_geographic(crs) else LON_LAT
    system = crs or source_crs
    if coords.shape[1] == 3 and geographic is not False and system and is_geographic(system):
        source_crs = source_crs or system
        if is_geographic(source_crs):
            _check_degrees(table, axes, coords)
        crs = local_projection(reproject(coords, source_crs, LON_LAT))
        table.notes.append(
            Message(
                "Degrees do not combine with a third coordinate, so x and y are projected to metres; ",
                option("crs"),
                " chooses the projection.",
            )
        )
    if source_crs and crs and (moved := reproject(coords, source_crs, crs)) is not coords:
        if (outside := ~np.isfinite(moved).all(axis=1)).any():
            raise ValueError(
                Message(
                    f"{place(table, axes[0], outside)} has no place in {crs_name(crs)}; check ", option("crs")
                )
            )
        table.notes.append(f"Reprojected the points from {crs_name(source_crs)} to {crs_name(crs)}.")
        coords = moved
    crs = crs or source_crs
    in_degrees = crs is not None and is_geographic(crs)
    if geographic and not in_degrees and not is_geographic(str(source_crs)):
        raise ValueError(
            Message(option("geographic", True), f" does not fit the projected system {crs_name(str(crs))}")
        )
    if in_degrees and geographic is not False:
        _check_degrees(table, axes, coords)
        table.notes.append(
            f"Coordinates are longitude and latitude ({crs_name(str(crs))}); distances are in km."
        )
        return Positions(coords, True, crs)
    if crs and not in_degrees and abs((stretch := areal_scale(coords[:1], crs)[0] ** 0.5) - 1) > 0.05:
        table.notes.append(
            Message(
                f"{crs_name(crs)} makes distances here about {stretch:.2f} times those on the ground, and a "
                "model's ranges are in its units; ",
                option("crs", local_projection(reproject(coords[:1], crs, LON_LAT))),
                " is true to scale.",
            )
        )
    if crs is None and geographic is None and _might_be_degrees(coords):
        table.notes.append(
            Message(
                "Coordinates are taken as map units; if they are degrees, pass ",
                option("geographic", True),
                ".",
            )
        )
    return Positions(coords, False, crs)


def check_order(table: Table, axes: list[int], coords: np.ndarray) -> None:
    """Raise if x and y seem to be exchanged. This is for columns that were chosen only by their order."""
    hints = axis_hints([table.names[c] for c in axes[:2]])
    first, second = coords[:: 1 + len(coords) // 999].T[:2]
    if hints[0] in ("y", "lat") or hints[1] in ("x", "lon"):
        evidence = "their names suggest"
    elif _is_latitude_first(first, second):
        evidence = "their numbers, if they are degrees, suggest"
    elif any(table.names) and (first > 1e6).all() and (first < 1e7).all() and (abs(second - 5e5) < 4e5).all():
        evidence = "their numbers, if they are in UTM, suggest"
    else:
        if any(table.names):
            table.notes.append(
                Message("No name says which is x; if y comes first, pass ", _xy_options(axes[1::-1]), ".")
            )
        return
    raise ValueError(
        Message(
            f"{table.title(axes[0])} and {table.title(axes[1])} are the coordinates, but {evidence} that y "
            "comes first; pass ",
            _xy_options(axes[1::-1]),
            " if so, or else ",
            _xy_options(axes),
        )
    )


def _xy_options(axes: list[int]) -> str:
    x, y = axes[0] + 1, axes[1] + 1
    return with_flag(f"x={x}, y={y}", f"--x {x} --y {y}")


def _is_latitude_first(first: np.ndarray, second: np.ndarray) -> bool:
    exchanged = np.column_stack([second, first])
    regional = (np.ptp(exchanged, axis=0) < 60).all() and np.abs(first).max() > 1
    return len(first) > 2 and regional and np.median(np.abs(second)) > 90 and _might_be_degrees(exchanged)


def _says_degrees(
    table: Table, axes: list[int], coords: np.ndarray, sides: list[set[str]], geographic: bool | None
) -> bool:
    """Whether the user, the columns' names or hemisphere letters say that the coordinates are degrees."""
    roles = axis_hints([table.names[column] for column in axes[:2]])
    if (
        (roles == ["lat", "lon"] and fits_degrees(coords[:, 1::-1]).all())
        or sides[0] & {"n", "s"}
        or sides[1] & {"e", "w"}
    ):
        raise ValueError(
            Message(f"{table.title(axes[0])} is the latitude; swap ", option("x"), " and ", option("y"))
        )
    named = roles == ["lon", "lat"]
    # With a few rows out of range, or the two swapped, these are faulty degrees and not map units.
    plausible = named and (fits_degrees(coords).mean() > 0.5 or fits_degrees(coords[:, 1::-1]).all())
    if geographic or any(sides) or plausible:
        _check_degrees(table, axes, coords)
        return True
    if named:
        _refuse_packed_angles(table, axes, coords)
        table.notes.append(
            f"{table.title(axes[0])} and {table.title(axes[1])} are too large for degrees, so they are taken "
            "as projected coordinates."
        )
    return False


def _check_degrees(table: Table, axes: list[int], coords: np.ndarray) -> None:
    planar = Message("pass ", option("geographic", False), " if they are map units")
    for axis, limit in enumerate((360, 90)):
        if (beyond := np.abs(coords[:, axis]) > limit).any():
            raise ValueError(
                Message(
                    f"{place(table, axes[axis], beyond)} is {coords[beyond, axis][0]:g}, past {limit} "
                    "degrees; mend it, swap ",
                    option("x"),
                    " and ",
                    option("y"),
                    " if they are mixed up, or ",
                    planar,
                )
            )


def _refuse_packed_angles(table: Table, axes: list[int], coords: np.ndarray) -> None:
    """Raise if the coordinates look like DDMM or DDMMSS.

    Projected coordinates would have some numbers of 60 or more in the place of the minutes or seconds.
    """
    size = np.abs(coords[:, :2])
    for spelling, unit in (("DDMM", 100), ("DDMMSS", 10_000)):
        sexagesimal = (size % 100 < 60).all() and (size % unit < 0.6 * unit).all()
        if sexagesimal and len(np.unique(size % unit)) >= 12 and fits_degrees(size / unit).all():
            raise ValueError(
                Message(
                    f"{table.title(axes[0])} looks like degrees and minutes run together ({spelling}); part "
                    "them with blanks, or pass ",
                    option("geographic", False),
                    " if they are map units",
                )
            )


def _might_be_degrees(coords: np.ndarray) -> bool:
    """Whether the coordinates look like degrees: in range, with decimals, and away from the origin.

    A local survey, by contrast, begins near the origin.
    """
    if coords.shape[1] != 2 or not (fits_degrees(coords[:100]).all() and fits_degrees(coords).all()):
        return False
    return bool((coords % 0.5).any() and (np.abs(coords).min(axis=0) > np.ptp(coords, axis=0) / 4).any())
