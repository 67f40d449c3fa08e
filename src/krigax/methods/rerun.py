"""The checks that a result can ask for later, on the data that it was made from."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from krigax.base.checks import as_floats
from krigax.methods.validate import validate
from krigax.problem.fields import of_fields, quietly
from krigax.problem.options import Options
from krigax.problem.request import Request
from krigax.problem.samples import Checked, Variable, clean
from krigax.results.validation import CrossValidation
from krigax.validation.held_out import Folds

if TYPE_CHECKING:
    from krigax.variograms.result import SampleVariogram


@dataclass(frozen=True, eq=False)
class Rerun:
    """A `results.provenance.Call`."""

    request: Request
    variables: tuple[Checked, ...]

    @property
    def function(self) -> str:
        return "krige" if len(self.variables) == 1 else "cokrige"

    @property
    def keywords(self) -> dict[str, object]:
        """Those that differ from their defaults."""
        given = (
            (self.request.variables[self.request.options.predict], Variable),
            (self.request.options, Options),
        )
        return {
            option.name: value
            for part, kind in given
            for option in fields(kind)
            if option.init and option.kw_only
            if not _is_same(value := getattr(part, option.name), option.default)
        }

    def cross_validate(
        self, field: int | None = None, *, folds: Folds = None, seed: int = 0, most: int | None = None
    ) -> CrossValidation:
        """With `most`, of a random sample of the sites, each estimated from all the others."""
        return validate(self._of_field(field), folds, seed, False, False, most)

    def variogram(
        self, field: int | None = None, *, max_points: int | None = None, azimuth: list[float] | None = None
    ) -> "SampleVariogram":
        """Of the predicted variable, on the scale of its model."""
        from krigax.variograms.estimate import variogram

        request = self._of_field(field)
        variable, options = request.variables[request.options.predict], request.options
        with quietly():
            sample = clean(variable, options.geographic, options.transform_name)
        return variogram(
            sample.coords,
            sample.values if sample.values.shape[1] > 1 else sample.values[:, 0],
            azimuth=azimuth,
            drift=variable.drift,
            covariates=sample.covariates if sample.covariates.size else None,
            geographic=options.geographic,
            max_points=max_points,
        )

    def _of_field(self, field: int | None) -> Request:
        request = self.request
        request = replace(request, options=replace(request.options, block=None, gradient=False))
        if field is None or as_floats("values", self.variables[0].values).ndim == 1:
            return request
        model = request.model[field] if isinstance(request.model, list | tuple) else request.model
        return replace(
            request, variables=tuple(of_fields(own, np.asarray(field)) for own in self.variables), model=model
        )


def _is_same(value: object, default: object) -> bool:
    return value is default or (np.isscalar(value) and value == default)
