"""Rasters written as text: ESRI ASCII and Surfer's DSAA."""

import re
from pathlib import Path

import numpy as np

from krigax.io.crs import read_prj
from krigax.io.rasters.raster import Raster, check_size, new_raster
from krigax.io.source import read_text

_ESRI_KEY = r"(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|dx|dy|nodata(?:_value)?)"
_HEADER_LINE = re.compile(rf"\s*{_ESRI_KEY}[ \t]+([^\s,]+(?:,\d+)?)", re.IGNORECASE)


def _read_esri(text: str, path: Path) -> Raster:
    header, end = {}, 0
    while match := _HEADER_LINE.match(text, end):
        key = match[1].lower().replace("centre", "center").removesuffix("_value")
        header[key], end = float(_numbers(match[2])[0]), match.end()
    try:
        shape = check_size(header["ncols"], header["nrows"])
        dx, dy = (header[key] if key in header else header["cellsize"] for key in ("dx", "dy"))
        west, south = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
            for axis, step in (("x", dx), ("y", dy))
        )
    except KeyError as error:
        raise ValueError(f"the header lacks {error.args[0]}; add it") from None
    # Some programs end the file with sections of their own.
    values = _layer(_numbers(text[end:].partition("PROJECTION")[0]), shape)
    values[values == header.get("nodata", -9999)] = np.nan
    return new_raster(values[::-1], (west, south), (dx, dy), read_prj(path))


def _read_surfer_ascii(text: str, path: Path) -> Raster:
    numbers = _numbers(text.lstrip()[4:])
    if len(numbers) < 8:
        raise ValueError("the header is cut short; copy the file again")
    values = _layer(numbers[8:], check_size(*numbers[:2]))
    return spanning(values, numbers[2:6].tolist(), path)


def read_ascii_raster(path: Path) -> Raster:
    text = read_text(path)[0]
    if text[:100].lstrip().startswith("DSAA"):
        return _read_surfer_ascii(text, path)
    if _HEADER_LINE.match(text):
        return _read_esri(text, path)
    raise ValueError("this is not a GeoTIFF, ESRI ASCII, Surfer or Idrisi raster; convert it to one of them")


def spanning(values: np.ndarray, bounds: list[float], path: Path) -> Raster:
    """The Raster of a Surfer 6 grid, whose `bounds` are the first and last node of each axis."""
    if min(values.shape) < 2:
        raise ValueError("a Surfer grid needs two rows and two columns to give its cell size")
    west, east, south, north = bounds
    cell = (east - west) / (values.shape[1] - 1), (north - south) / (values.shape[0] - 1)
    return new_raster(values, (west, south), cell, read_prj(path))


def _numbers(text: str) -> np.ndarray:
    # With no point anywhere, commas are decimal marks; otherwise they part the numbers.
    text = text.replace(",", " " if "." in text else ".")
    text = text.replace("D", "E")  # Fortran's exponent
    pieces = []
    for line in text.split("\n"):
        try:
            pieces.append(np.array(line.split(), dtype=float))
        except ValueError as error:
            raise ValueError(f"{str(error)[:80]}, in the line {line.strip()[:40]!r}; mend it") from None
    return np.concatenate(pieces)


def _layer(numbers: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    if len(numbers) != shape[0] * shape[1]:
        raise ValueError(
            f"the header gives {shape[1]} columns and {shape[0]} rows, but {len(numbers):,} values follow; "
            "mend it, or copy the file again"
        )
    return numbers.reshape(shape)
