"""The reader for each kind of raster, chosen by the file's content, since .grd stands for four formats."""

import warnings
from pathlib import Path

import numpy as np

from krigax.base.arrays import whole_number
from krigax.base.fill import suspected_codes
from krigax.base.messages import Message
from krigax.base.notices import require, warn
from krigax.base.typing import FilePath
from krigax.io.rasters.ascii import read_ascii_raster
from krigax.io.rasters.binary import read_idrisi, read_surfer_6, read_surfer_7
from krigax.io.rasters.raster import Raster, check_size, new_raster
from krigax.io.source import counted, ending, existing, first_bytes, naming, option
from krigax.io.tables.cells.numbers import Nodata, Rules

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SURFER = {b"DSBB": read_surfer_6, b"DSRB": read_surfer_7}


def read_raster(path: FilePath, *, band: int = 1, nodata: Nodata | None = None) -> Raster:
    """Read a GeoTIFF, ESRI ASCII, Surfer or Idrisi raster. `band`, from 1, picks a GeoTIFF's layer.

    `nodata` gives codes for gaps besides the file's own, or is "none". Left out, in a raster with no gaps,
    a value that stands far from the others as such a code does is taken for one, with a warning.
    """
    path, band = existing(path), whole_number("band", band, 1)
    codes = Rules.stated(nodata, None, None).codes
    with naming(path):
        raster = _read_any(path, band)
    # A file that has gaps already marks them properly, so no other code is looked for.
    if (
        codes is None
        and not np.isnan(raster.values).any()
        and (codes := tuple(suspected_codes(raster.values)))
    ):
        shown = " and ".join(f"{code:.10g}" for code in codes)
        cells = counted(np.isin(raster.values, codes).sum(), "cell")
        warn(
            Message(
                f"{path}: took {shown}, far from its other values, as missing in {cells}; pass ",
                option("nodata", "none"),
                " if these are true values",
            )
        )
    raster.values[np.isin(raster.values, codes or ())] = np.nan
    return raster


def _read_any(path: Path, band: int) -> Raster:
    signature = first_bytes(path, 4)
    if signature in _TIFF:
        return _read_geotiff(path, band)
    _check_band(band, 1)
    if ending(path) in (".rst", ".rdc"):
        return read_idrisi(path)
    return _SURFER.get(signature, read_ascii_raster)(path)


def _check_band(band: int, count: int) -> None:
    if band > count:
        raise ValueError(f"there is no band {band}: the raster has {counted(count, 'band')}")


def _read_geotiff(path: Path, band: int) -> Raster:
    rasterio = require("rasterio", "gis")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path.resolve(), driver="GTiff")
        with file:
            _check_band(band, file.count)
            check_size(file.width, file.height)
            transform = file.transform
            if transform.is_identity or transform.b or transform.d:
                raise ValueError("the raster is rotated or has no coordinates; warp it to north-up in a GIS")
            stored = file.read(band, masked=True, out_dtype="float64").filled(np.nan)
            values = stored * file.scales[band - 1] + file.offsets[band - 1]
            crs = file.crs.to_string() if file.crs else None
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"the GeoTIFF cannot be read ({error}); copy it again") from None
    return new_raster(
        values,
        (transform.c + transform.a / 2, transform.f + transform.e / 2),
        (transform.a, transform.e),
        crs,
    )
