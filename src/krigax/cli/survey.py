"""A file of measurements and the area to map, read as the command line reads them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias, Unpack

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.typing import FilePath
from krigax.cli.flags.kriging import Lines
from krigax.cli.messages import Notes
from krigax.cli.output.background import background_of, files_as_read
from krigax.cli.output.maps import labelled, save_map, to_map
from krigax.cli.steps.area import HULL, Area
from krigax.cli.steps.covariates import read_covariates
from krigax.cli.steps.lines import LineKeywords, read_lines
from krigax.cli.steps.measurements import Measurements, read_measurements
from krigax.cli.steps.model_files import ModelFile, save_fit
from krigax.cli.steps.options import MapOptions
from krigax.cli.steps.targets import MapTargets, targets_for
from krigax.fitting.result import Fit
from krigax.geometry.grid import Grid
from krigax.io.atomic import check_writable
from krigax.io.models.catalogue import KrigingModel
from krigax.io.rasters.raster import Raster
from krigax.io.tables.options import ReadOptions
from krigax.io.tables.table import Column
from krigax.methods.krige import krige
from krigax.methods.simulate import simulate
from krigax.models.transforms import TransformName
from krigax.problem.options import AnyModel
from krigax.results.background import Background, InputFile
from krigax.results.kriging import KrigingResult
from krigax.results.simulation import Simulation

Files: TypeAlias = FilePath | Sequence[FilePath]


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Measurements and targets in one coordinate system, ready to be mapped.

    Attributes
    ----------
    coords, values, censored, covariates, geographic : the data, as `krige` takes them.
    targets, target_covariates, mask : where to estimate, as `krige` takes them.
    crs : the coordinate system as text, or None if it is not known.
    notes : sentences on what was read, dropped and chosen.
    """

    _data: Measurements
    _lines: LineKeywords
    _inputs: list[Path]
    _files_as_read: tuple[InputFile, ...]

    @property
    def coords(self) -> Float[np.ndarray, "n d"]:
        return self._data.primary.coords

    @property
    def values(self) -> Float[np.ndarray, "n *fields"]:
        return self._data.primary.values

    @property
    def censored(self) -> np.ndarray | None:
        return self._data.primary.censored

    @cached_property
    def covariates(self) -> Float[np.ndarray, "n c"] | None:
        return self._data.covariates_at_data()

    @property
    def geographic(self) -> bool:
        return self._data.primary.geographic

    @property
    def crs(self) -> str | None:
        return self._data.primary.crs

    @property
    def notes(self) -> list[str]:
        return list(self._data.notes)

    @property
    def targets(self) -> Grid | Float[np.ndarray, "t d"]:
        return self._targets.places

    @cached_property
    def target_covariates(self) -> Float[np.ndarray, "*shape c"] | None:
        return self._targets.covariates(self._data.covariates)

    @property
    def mask(self) -> Bool[np.ndarray, "*shape"] | None:
        return self._targets.mask

    def krige(self, model: AnyModel | FilePath | None = None, **options: Unpack[MapOptions]) -> KrigingResult:
        """Return `krigax.krige` of the survey.

        A model that is given as a file is checked against the data, and brings the drift that it was fitted
        with.
        """
        if self._data.has_words:
            raise ValueError("the values are classes: use the survey's simulate, or krige_indicators")
        model, options = self._arguments(model, options)
        result = labelled(krige(self.coords, self.values, self.targets, model, **options), self._data.primary)
        return replace(result, _provenance=replace(result._provenance, background=self._background))

    def simulate(
        self,
        model: AnyModel | FilePath | None = None,
        *,
        size: int = 100,
        seed: int = 0,
        keep: bool = True,
        **options: Unpack[MapOptions],
    ) -> Simulation:
        """Return `krigax.simulate` of the survey, with the model as for `krige`."""
        model, options = self._arguments(model, options)
        drawn = simulate(
            self.coords, self.values, self.targets, model, size=size, seed=seed, keep=keep, **options
        )
        return labelled(drawn, self._data.primary)

    def load_model(self, path: FilePath, *, transform: TransformName | None = None) -> KrigingModel:
        """Return the model in a file.

        It is refused if it has another unit of distance or another transform, or needs covariates that the
        survey lacks.
        """
        stored = ModelFile.read(path)
        stored.check(replace(self._data, transform=transform))
        return stored.model

    def save_fit(self, fit: Fit, path: FilePath, *, transform: TransformName | None = None) -> None:
        """Write a model file with what `load_model` checks. `transform` is that of the fitted values."""
        save_fit(fit, replace(self._data, transform=transform), check_writable(path, self._inputs))

    def save(
        self,
        result: KrigingResult | Simulation,
        path: FilePath,
        *,
        format: str | None = None,
        layers: str | Sequence[str] | None = None,
    ) -> list[Path]:
        """Write a map, and return the files written. No input is replaced.

        The map gets the names of its fields and sites, or its time axis.
        """
        table = self._data.primary
        return save_map(
            to_map(labelled(result, table), table, {}),
            table,
            self._targets,
            path,
            format,
            self._inputs,
            layers,
        )

    def __repr__(self) -> str:
        return "\n  ".join(["Survey", *self.notes])

    @cached_property
    def _background(self) -> Background:
        return replace(background_of(self._data, []), inputs=self._files_as_read)

    @cached_property
    def _targets(self) -> MapTargets:
        return targets_for(self._data, self._lines)

    def _arguments(
        self, model: AnyModel | FilePath | None, given: MapOptions
    ) -> tuple[AnyModel | None, MapOptions]:
        """Return the model and the keywords of a call. The `given` keywords override the survey's."""
        options = MapOptions(
            censored=self.censored,
            covariates=self.covariates,
            target_covariates=self.target_covariates,
            mask=self.mask,
            geographic=self.geographic,
            boundaries=self._lines.get("boundaries"),
            barriers=self._lines.get("barriers"),
            wells=self._lines.get("wells"),
        )
        options |= given
        data = self._data.transformed(given.get("transform") or ("log" if given.get("lognormal") else None))
        if not isinstance(model, str | os.PathLike):
            return model, options
        stored, drift = ModelFile.read(model), given.get("drift")
        stored.check(data)
        stated, has_mean = [] if drift is None else [drift], given.get("mean") is not None
        options["drift"] = stored.drift(stated, has_mean, bool(data.covariates), data.notes) or drift
        return stored.model, options


def read_survey(
    path: FilePath,
    value: Column | Sequence[Column] | None = None,
    *,
    covariates: str | Sequence[str] | Mapping[str, FilePath | None] = (),
    covariate_raster: Files = (),
    categorical: str | Sequence[str] = (),
    cell: float | Sequence[float] | None = None,
    grid: Grid | Raster | FilePath | None = None,
    at: FilePath | None = None,
    mask: Files = (),
    boundaries: Files = (),
    barriers: Files = (),
    wells: FilePath | None = None,
    transmissivity: float | None = None,
    by: Column | None = None,
    kod: str | None = None,
    **options: Unpack[ReadOptions],
) -> Survey:
    """Read measurements, and bring the rasters, masks and lines of their map into one coordinate system.

    Parameters
    ----------
    path, value, by, **options : as for `read_points`.
    covariates : columns of the file, or {column: raster} where the targets take theirs from a raster.
    covariate_raster : rasters that are sampled at the data and at the targets.
    categorical : the covariates whose numbers are codes of classes.
    cell, grid, at : the spacing of a grid; a `Grid`, or a raster whose cells to take; or a file of points.
        With none, the grid is that of a covariate's raster, or else covers the polygon masks or the data.
    mask : files of polygons, rasters, or "hull" for the convex hull of the data. A target must be in all.
    boundaries, barriers, transmissivity : files of lines, and T for the flux lines that state none.
    wells : a file of pumping wells, with the column rate and perhaps radius.
    kod : the column that tells wells from lines. By default, one named kod; "0" for none.

    Examples
    --------
    >>> from krigax import Spherical, sample_path
    >>> survey = read_survey(sample_path("maricopa_moisture"), cell=50, mask="hull")
    >>> survey.krige(Spherical(7, 300)).estimate.shape == survey.targets.shape
    True
    """
    named = covariates if isinstance(covariates, Mapping) else dict.fromkeys(_names(covariates))
    sources = [*named.items(), *((None, raster) for raster in _files(covariate_raster))]
    area = Area.of(cell, grid, at, _files(mask))
    external = read_covariates(sources, _names(categorical), options.get("nodata"))
    data = read_measurements(
        [path], [value], options, Notes(), covariates=external, area=area, by=by, kod=kod, classes=None
    )
    boundary_files, barrier_files = (
        [Path(file) for file in _files(given)] for given in (boundaries, barriers)
    )
    line_flags = Lines(
        boundary_files, barrier_files, None if wells is None else Path(wells), transmissivity=transmissivity
    )
    lines = read_lines(line_flags, data.primary, data.reading, data.notes, data.lines)
    files = [path, grid, at, wells, *_files(options.get("sites") or ())]
    files += [*(covariate.path for covariate in external), *area.masks]
    inputs = [Path(file) for file in files if isinstance(file, str | os.PathLike) and file != HULL]
    inputs += [*boundary_files, *barrier_files]
    return Survey(data, lines, inputs, files_as_read(inputs))


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _files(given: Files) -> Sequence[FilePath]:
    return [given] if isinstance(given, str | os.PathLike) else given
