"""VTK files for ParaView: the legacy format, and the XML formats for grids. Values stand at the points."""

import base64
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from krigax.io.output.layers import FORMAT_VERSION, Layers, cell_sizes

_VERTEX = 1  # VTK's number for a cell that is one point


def write_legacy(layers: Layers, path: Path) -> None:
    """Write a rectilinear grid, or scattered points as an unstructured one."""
    count = next(iter(layers.values.values())).size
    with path.open("wb") as file:

        def section(heading: str, numbers: np.ndarray | None = None, dtype: str = ">f8") -> None:
            file.write(f"{heading}\n".encode("ascii"))
            if numbers is not None:
                file.write(numbers.astype(dtype).tobytes() + b"\n")

        section(f"# vtk DataFile Version 3.0\nkrigax format {FORMAT_VERSION}\nBINARY")
        if layers.grid is None:
            points = [layers.points.get(axis, np.zeros(count)) for axis in "xyz"]
            section(f"DATASET UNSTRUCTURED_GRID\nPOINTS {count} double", np.column_stack(points))
            section(f"CELLS {count} {2 * count}", np.column_stack([np.ones(count), np.arange(count)]), ">i4")
            section(f"CELL_TYPES {count}", np.full(count, _VERTEX), ">i4")
        else:
            axes = _axes(layers)
            section(f"DATASET RECTILINEAR_GRID\nDIMENSIONS {' '.join(str(len(axis)) for axis in axes)}")
            for name, axis in zip("XYZ", axes, strict=True):
                section(f"{name}_COORDINATES {len(axis)} double", axis)
        # Readers load one array of SCALARS unless they are told otherwise, but all those of a FIELD.
        (first, values), *others = layers.values.items()
        section(f"POINT_DATA {count}\nSCALARS {quote(first)} double 1\nLOOKUP_TABLE default", values)
        if others:
            section(f"FIELD layers {len(others)}")
        for name, values in others:
            section(f"{quote(name)} 1 {count} double", values)


def write_rectilinear(layers: Layers, path: Path) -> None:
    axes = "".join(_array(name, axis) for name, axis in zip("xyz", _axes(layers), strict=True))
    _write_xml(layers, path, "RectilinearGrid", "", f"<Coordinates>\n{axes}</Coordinates>\n")


def write_image(layers: Layers, path: Path) -> None:
    assert layers.grid is not None
    origin = " ".join(repr(float(axis[0])) for axis in _axes(layers))
    spacing = " ".join(map(repr, [*(cell_sizes(layers.grid) or ()), 1.0, 1.0][:3]))
    _write_xml(layers, path, "ImageData", f' Origin="{origin}" Spacing="{spacing}"', "")


def _axes(layers: Layers) -> list[np.ndarray]:
    assert layers.grid is not None
    return [*layers.grid.axes, np.zeros(1), np.zeros(1)][:3]


def _write_xml(layers: Layers, path: Path, kind: str, placement: str, coordinates: str) -> None:
    extent = " ".join(f"0 {len(axis) - 1}" for axis in _axes(layers))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(
            f'<?xml version="1.0"?>\n<!-- krigax format {FORMAT_VERSION} -->\n'
            f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
            f'<{kind} WholeExtent="{extent}"{placement}>\n<Piece Extent="{extent}">\n'
            f"<PointData Scalars={quoteattr(next(iter(layers.values)))}>\n"
        )
        file.writelines(_array(name, values) for name, values in layers.values.items())
        file.write(f"</PointData>\n{coordinates}</Piece>\n</{kind}>\n</VTKFile>\n")


def _array(name: str, values: np.ndarray) -> str:
    """Return an element with the numbers in base 64, after their length in bytes."""
    content = values.astype("<f8").tobytes()
    encoded = base64.b64encode(len(content).to_bytes(8, "little") + content).decode("ascii")
    return f'<DataArray type="Float64" Name={quoteattr(name)} format="binary">{encoded}</DataArray>\n'
