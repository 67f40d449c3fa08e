"""The options for reading a file of points."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from krigax.base.typing import FilePath
from krigax.io.crs import CrsLike
from krigax.io.tables.cells.numbers import Nodata
from krigax.io.tables.selection import Where
from krigax.io.tables.table import Column


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_points` that say how a file is written, and which rows are wanted."""

    x: Column | None
    y: Column | None
    z: Column | None
    nodata: Nodata | None
    detection_limit: str | None
    geographic: bool | None
    crs: CrsLike | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    layer: str | int | None
    where: Where | None
    date_format: str | None
    drop_unlocated: bool
    sites: FilePath | Sequence[FilePath] | None
    key: Column | Sequence[Column] | None
    columns: Mapping[Column, str] | None
