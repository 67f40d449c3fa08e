"""The checks that a result can ask for later, on the data that it was made from."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from krigax.base.notices import collected_notices
from krigax.base.typing import Array, ArrayLike, FilePath, ScalarLike
from krigax.conditioning.cross_validation import validate
from krigax.conditioning.sampling import sample
from krigax.conditioning.site import Site
from krigax.geometry.grid import Grid
from krigax.geometry.placement import Placement
from krigax.geometry.wells import Pumping
from krigax.models.automatic import Automatic
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.models.per_field import PerField
from krigax.problem.fields import of_fields
from krigax.problem.frames import Frame
from krigax.problem.options import Options
from krigax.problem.request import Query, Request
from krigax.problem.samples import Checked, Variable, clean
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import Provenance
from krigax.results.validation import CrossValidation
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb
from krigax.validation.held_out import Folds

if TYPE_CHECKING:
    from krigax.results.figure_options import ReportOptions
    from krigax.variograms.result import SampleVariogram


@dataclass(frozen=True, eq=False)
class Rerun:
    """The `Call` of a result and of its report. It keeps the data, but no index or factor of the site."""

    variables: tuple[Checked, ...]
    model: Covariance | Intrinsic  # as it was asked for
    options: Options
    target_covariates: Float[Array, "t c"] | None = None

    @property
    def function(self) -> str:
        return "krige" if len(self.variables) == 1 else "cokrige"

    @property
    def keywords(self) -> dict[str, object]:
        """The call's keyword arguments that differ from their defaults."""
        variable = self.variables[self.options.predict].as_variable()
        variable = replace(variable, mean=_as_one_number(variable.mean), noise=_as_one_number(variable.noise))
        return {
            option.name: value
            for part, kind in ((variable, Variable), (self.options, Options))
            for option in fields(kind)
            if option.init and option.kw_only
            if not _is_same(value := getattr(part, option.name), option.default)
        }

    def write_report(self, result: KrigingResult, path: FilePath, options: ReportOptions) -> Path:
        # This is imported here, since it loads Matplotlib.
        from krigax.report.page import write_report

        return write_report(result, self, path, options)

    @verb
    def simulate(
        self,
        field: int,
        fitted: Covariance | Intrinsic,
        about: Provenance,
        rows: np.ndarray,
        times: np.ndarray | None,
        size: int,
    ) -> Float[np.ndarray, "times rows size"]:
        """Return realizations of one field under its `fitted` model, at some rows of a result's grid.

        In time, they are drawn jointly at each of these `times`.
        """
        assert isinstance(about.places, Grid)
        request = replace(self._of_field(field), model=fitted, options=replace(self.options, gradient=False))
        every, when = (rows, None) if times is None else (np.tile(rows, len(times)), times.repeat(len(rows)))
        covariates = None if self.target_covariates is None else np.asarray(self.target_covariates)[every]
        frame = Frame(about.frame.data_crs, about.frame.crs, times=when, time_kind=about.frame.time_kind)
        query = Query(about.places.points(every), frame, covariates, times=when)
        drawn = sample(Site.of(request), query, size, 0, True, False).realizations
        return np.reshape(drawn, (-1, len(rows), size))

    @verb
    def cross_validate(
        self, field: int | None = None, *, folds: Folds = None, seed: int = 0, most: int | None = None
    ) -> CrossValidation:
        """Return the cross-validation of one field or of all.

        With `most`, only a random sample of the sites is estimated, each from all the others.
        """
        return validate(Site.of(self._of_field(field)), folds, seed, "value", False, most)

    @verb
    def variogram(
        self,
        field: int | None = None,
        *,
        max_points: int | None = None,
        azimuth: list[float] | None = None,
        fitted: Automatic | None = None,
    ) -> SampleVariogram:
        """Return the sample variogram of the predicted variable, on the scale of its model.

        `fitted` is the default's model of this field, whose warp and trend then apply.
        """
        from krigax.variograms.estimate import variogram

        variable, options = self._of_field(field).variables[self.options.predict], self.options
        with collected_notices():
            cleaned = clean(variable, options.geographic, options.transform_name, options.timed)
        values, drift = np.asarray(cleaned.values), variable.drift
        if fitted is not None:
            values = np.asarray(fitted.warped(values))
            drift = max(drift if isinstance(drift, int) else 0, fitted._default_drift(0))
        covariates = cleaned.covariates
        if options.wells and not options.predict:
            placement = Placement.around(cleaned.coords, options.geographic)
            places = tuple(placement.probe(cleaned.coords).points.T)
            covariates = np.column_stack([covariates, Pumping.of(options.pumped, placement).drift(places)])
        return variogram(
            cleaned.coords[:, :-1] if options.timed else cleaned.coords,
            values if values.shape[1] > 1 else values[:, 0],
            azimuth=azimuth,
            drift=drift,
            covariates=covariates if covariates.size else None,
            geographic=options.geographic,
            max_points=max_points,
            times=cleaned.coords[:, -1] if options.timed else None,
        )

    @property
    def _execution(self) -> Execution | None:
        return self.options.execution

    def _of_field(self, field: int | None) -> Request:
        """Return the request for one field, or for all, with no block and no gradient."""
        model, options = self.model, replace(self.options, block=None, gradient=False)
        if field is None or self.variables[0].values.ndim == 1:
            return Request.of_arrays([given.as_variable() for given in self.variables], model, options)
        variables = [of_fields(given, np.asarray(field)) for given in self.variables]
        return Request.of_arrays(variables, model[field] if isinstance(model, PerField) else model, options)


def _as_one_number(given: ScalarLike | ArrayLike | None) -> ScalarLike | ArrayLike | None:
    """Return an array of equal numbers as that number, and anything else as it is."""
    numbers = np.ravel(np.asarray(given))
    return given if given is None or np.ptp(numbers) else float(numbers[0])


def _is_same(value: object, default: object) -> bool:
    return value is default or (np.isscalar(value) and value == default)
