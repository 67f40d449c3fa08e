"""Which columns hold the coordinates and the values."""

from collections.abc import Collection, Sequence
from typing import TypeAlias

from krigax.base.messages import Message
from krigax.base.names import axis_hints, name_words, role
from krigax.io.source import option
from krigax.io.tables.meanings import is_auxiliary, names_a_result, suggests
from krigax.io.tables.table import Column, Table

Values: TypeAlias = Column | Sequence[Column] | None


class ColumnChoice:
    """The `axes` and `values` of a table: as given, else by their usual names, else by elimination.

    A `y` or `z` of 0 says that there is no such coordinate. An empty list of values asks for sites alone.
    The columns `aside` are used as coordinates or values only if they are given as such. `by_order` says
    that x and y were guessed from the order of the columns. `flat` is a column z that is the same everywhere.
    """

    def __init__(
        self,
        table: Table,
        x: Column | None,
        y: Column | None,
        z: Column | None,
        value: Values,
        degrees: bool | None,
        aside: Collection[int] = (),
    ) -> None:
        self.table = table
        self.roles = [role(name) if name else "label" if any(table.names) else None for name in table.names]
        self.roles = ["label" if c in aside else column_role for c, column_role in enumerate(self.roles)]
        self.by_order = False
        self.flat: int | None = None
        self.absent = {name for name, given in (("y", y), ("z", z)) if given in (0, "0")}
        stated = {"x": x, "y": y, "z": z}
        self.found = {
            n: table.find(c, n) for n, c in stated.items() if c is not None and n not in self.absent
        }
        listed = [value] if isinstance(value, str | int) else value
        self.values = [table.find(column, "value") for column in listed or ()]
        self.needs_value = value is None
        self._find_xy_by_name(degrees)
        self._find_xy_by_order()
        lon_lat = self.roles[self.found["x"]] == "lon" if degrees is None else degrees
        if not lon_lat:
            self._find_z_by_name()
        if self.needs_value:
            self.values = [self._only_value()]
        if "z" in self.found and "y" not in self.found:
            raise ValueError(Message(option("z"), " needs ", option("y"), " too"))
        self.axes = [self.found[name] for name in "xyz" if name in self.found]
        if len(set(self.axes)) < len(self.axes):
            raise ValueError(
                Message("one column is given for two coordinates; check ", option("x"), " and ", option("y"))
            )

    def _unused(self, *roles: str | None) -> list[int]:
        """The columns not yet used that have one of these roles."""
        used = {*self.found.values(), *self.values}
        return [c for c, column_role in enumerate(self.roles) if column_role in roles and c not in used]

    def _unused_numeric(self, *roles: str | None) -> list[int]:
        geometry = self.table.geometry or ()
        return [c for c in self._unused(*roles) if c not in geometry and self.table.holds_numbers(c)]

    def _missing_axes(self) -> list[str]:
        return [name for name in "xy" if name not in self.found and name not in self.absent]

    def _find_xy_by_name(self, degrees: bool | None) -> None:
        """Take x and y, where they are not given, from a layer's geometry or from the columns' names."""
        if self.table.geometry and self._missing_axes() == ["x", "y"]:
            self.found |= dict(zip("xy", self.table.geometry, strict=True))
        hints = axis_hints(self.table.names)
        if not {"x", "y", "lon", "lat"} & {*self.roles} and (
            {*hints} >= {"x", "y"} or {*hints} >= {"lon", "lat"}
        ):
            self.roles = [hint or column_role for hint, column_role in zip(hints, self.roles, strict=True)]
        pairs = [{"x": "x", "y": "y"}, {"x": "lon", "y": "lat"}]
        pairs.sort(key=lambda pair: not all(axis_role in self.roles for axis_role in pair.values()))
        if any(self.roles[c] in ("lon", "lat") for c in self.found.values()) or degrees:
            pairs.sort(key=lambda pair: pair["x"] != "lon")
        for name in self._missing_axes():
            named = self._unused(pairs[0][name]) or self._unused(pairs[1][name])
            if len(named) > 1:
                raise ValueError(
                    Message(f"choose {name} with ", option(name), f": {self.table.listing(named)}")
                )
            if named:
                self.found[name] = named[0]

    def _find_xy_by_order(self) -> None:
        """Take the missing axes from the first unused columns of numbers. Raises if that is ambiguous."""
        missing = self._missing_axes()
        if not missing:
            return
        spare = self._unused_numeric(None, "z", "value")
        if missing == ["x", "y"]:
            spare = [c for c in spare if not is_auxiliary(self.table.names[c])]
        if missing == ["y"] and len(spare) == self.needs_value:
            missing.remove("y")
            self.table.notes.append("There is one coordinate only, so the data are one-dimensional.")
        if self.needs_value and len(named := [c for c in spare if self.roles[c]]) == 1:
            spare = [c for c in spare if c not in named] + named
        if len(spare) != len(missing) + self.needs_value or any(self.roles[c] for c in spare[: len(missing)]):
            hint = Message(" (", option("y", 0), " for a transect)") if "y" in missing else ""
            wanted = Message.joined(" and ", map(option, missing or ["value"]))
            unplaced = missing == ["x", "y"] and any(self.table.names) and not self.table.first_site_column
            elsewhere = (
                Message("; or if another file has the positions, ", option("sites")) if unplaced else ""
            )
            raise ValueError(
                Message(
                    "cannot tell the columns apart; give ",
                    wanted,
                    hint,
                    f" from: {self.table.listing()}",
                    elsewhere,
                )
            )
        if missing == ["y"] and any(self.table.names) and not self.needs_value:
            raise ValueError(
                Message(
                    "no column is named as y; give ",
                    option("y"),
                    ", or ",
                    option("y", 0),
                    f" for a transect, from: {self.table.listing()}",
                )
            )
        self.by_order = missing == ["x", "y"]
        self.found |= dict(zip(missing, spare, strict=False))

    def _find_z_by_name(self) -> None:
        """Take a column named z as the third coordinate, unless it is constant or must be the value."""
        named = self._unused_numeric("z")
        if "z" in self.found or self.absent or "y" not in self.found or len(named) != 1:
            return
        if self.needs_value and not self._unused_numeric(None, "value"):
            return  # In a file of x, y and z, the z is the value.
        if (self.values or self.needs_value) and self.table.cells[named[0]].nunique() == 1:
            self.roles[named[0]] = "label"
            self.flat = named[0]
        else:
            self.found["z"] = named[0]

    def _only_value(self) -> int:
        """The one column that is left for the values. Raises if there is none, or more than one."""
        spare = self._unused_numeric("value") or self._unused_numeric(None, "z")
        measured = [c for c in spare if name_words(self.table.names[c])[1:][-1:] not in (["id"], ["no"])]
        of_results = self.table.first_site_column or len(self.roles)
        measured = [
            c for c in measured if c < of_results and not is_auxiliary(self.table.names[c])
        ] or measured
        if any(names_a_result(self.table.names[c]) for c in measured):
            measured = [c for c in measured if not suggests(self.table.names[c], "limit")] or measured
        if len(spare) == 1 or len(measured) == 1:
            return (measured or spare)[0]
        if spare:
            raise ValueError(
                Message("choose the values with ", option("value"), f": {self.table.listing(spare)}")
            )
        raise ValueError(
            Message(
                "no numbers are left for the values; give ", option("value"), f" from: {self.table.listing()}"
            )
        )
