"""Binary rasters that need no extra package: Surfer 6, Surfer 7 and Idrisi."""

import struct
from pathlib import Path

import numpy as np

from krigax.io.crs import LON_LAT, read_prj
from krigax.io.rasters.ascii import spanning
from krigax.io.rasters.raster import Raster, check_size, new_raster
from krigax.io.source import existing, read_bytes, read_text

SURFER_6_HEADER = struct.Struct("<4s2h6d")
SURFER_7_SECTION = struct.Struct("<4sI")
SURFER_7_GRID = struct.Struct("<2i8d")
_IDRISI_TYPES = {"real": "<f4", "integer": "<i2", "byte": "u1"}
_CUT_SHORT = "the file is cut short; copy it again"


def read_surfer_6(path: Path) -> Raster:
    content = read_bytes(path)
    _, columns, rows, *bounds = _unpack(SURFER_6_HEADER, content, 0)
    return spanning(_layer(content, SURFER_6_HEADER.size, "<f4", check_size(columns, rows)), bounds[:4], path)


def read_surfer_7(path: Path) -> Raster:
    content = read_bytes(path)
    starts, at = {}, 0
    while b"DATA" not in starts or b"GRID" not in starts:
        tag, size = _unpack(SURFER_7_SECTION, content, at)
        starts[tag] = at + SURFER_7_SECTION.size
        at = starts[tag] + size
    rows, columns, west, south, dx, dy, _, _, _, blank = _unpack(SURFER_7_GRID, content, starts[b"GRID"])
    values = _layer(content, starts[b"DATA"], "<f8", check_size(columns, rows))
    return new_raster(np.where(values == blank, np.nan, values), (west, south), (dx, dy), read_prj(path))


def read_idrisi(path: Path) -> Raster:
    def beside(suffix: str) -> Path:
        return existing(path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix))

    pairs = (line.partition(":") for line in read_text(beside(".rdc"))[0].lower().split("\n"))
    header = {key.strip(): value.strip() for key, _, value in pairs}
    if header.get("file type") != "binary" or header.get("data type") not in _IDRISI_TYPES:
        raise ValueError(f"only binary Idrisi rasters of {', '.join(_IDRISI_TYPES)} are read; convert it")
    try:
        shape = check_size(float(header["columns"]), float(header["rows"]))
        west, east, south, north = (float(header[f"{end}. {a}"]) for a in "xy" for end in ("min", "max"))
    except KeyError as error:
        raise ValueError(f"the .rdc file lacks {error.args[0]}; add it") from None
    values = _layer(read_bytes(beside(".rst")), 0, _IDRISI_TYPES[header["data type"]], shape)
    if (
        header.get("flag value", "none") != "none"
        and header.get("flag def'n", header.get("flag def`n")) != "none"
    ):
        values = np.where(values == float(header["flag value"]), np.nan, values)
    dx, dy = (east - west) / shape[1], (north - south) / shape[0]
    return new_raster(
        values, (west + dx / 2, north - dy / 2), (dx, -dy), _idrisi_crs(header.get("ref. system", ""))
    )


def _idrisi_crs(system: str) -> str | None:
    """The EPSG code for one of Idrisi's names of a system on WGS 84; None for any other name."""
    zone = system.removeprefix("utm-")
    if zone != system and zone[:-1].isdecimal() and zone[-1] in "ns":
        return f"EPSG:{(32600 if zone[-1] == 'n' else 32700) + int(zone[:-1])}"
    return LON_LAT if system in ("latlong", "lat/long") else None


def _unpack(layout: struct.Struct, content: bytes, at: int) -> tuple:
    if len(content) < at + layout.size:
        raise ValueError(_CUT_SHORT)
    return layout.unpack_from(content, at)


def _layer(content: bytes, at: int, dtype: str, shape: tuple[int, int]) -> np.ndarray:
    count = shape[0] * shape[1]
    if len(content) < at + count * np.dtype(dtype).itemsize:
        raise ValueError(_CUT_SHORT)
    return np.frombuffer(content, dtype, count, at).reshape(shape)
