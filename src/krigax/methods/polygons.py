"""Means and totals over polygons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, namespace, safe_sqrt
from krigax.base.checks import check_coords
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import Array, ArrayLike
from krigax.io.crs import CrsLike, check_crs, is_geographic
from krigax.methods.predict import kriged
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.matching import matched
from krigax.problem.options import AnyModel, JointKeywords, Options, RunKeywords, VariableKeywords
from krigax.problem.polygons import Polygon, PolygonsLike, read_polygons
from krigax.problem.request import Request
from krigax.problem.samples import Variable, in_order, split_arguments
from krigax.results.polygons import PolygonResult
from krigax.runtime.progress import tracked
from krigax.runtime.targets import Targets
from krigax.uncertainty.covariance import ErrorCovariance, variance_of_mean
from krigax.uncertainty.linear import linear_jobs, refuse_disjoint

MAX_POLYGONS = 10_000
# The points that stand for a polygon: the first of these that gives a few to each datum within it.
_POINTS, _POINTS_A_DATUM = (512, 1024, 2048, 4096), 8


class PolygonKeywords(RunKeywords, VariableKeywords, JointKeywords, total=False):
    pass


def krige_polygons(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | PolygonsLike,
    polygons: PolygonsLike | AnyModel,
    model: AnyModel | None = None,
    *,
    crs: CrsLike | None = None,
    layer: str | int | None = None,
    target_covariates: CovariateFunction | None = None,
    progress: bool | None = None,
    **options: Unpack[PolygonKeywords],
) -> PolygonResult:
    """Estimate the mean and total over each polygon, such as a field or a catchment, with standard errors.

    For several variables, call it as ``krige_polygons(variables, polygons, joint_model, predict=0)``.

    Parameters
    ----------
    coords, values, model : as for `krige`, in 2-D. The model may be left out.
    polygons : a GeoJSON, GeoPackage or shapefile; a GeoDataFrame; or a list of polygons or their vertices.
    crs : the system of `coords`, to which polygons in another are reprojected.
    layer : of a GeoPackage, by name or by number from 1.
    target_covariates : a function that gives the covariates at positions (m, 2).
    **options : those of `krige`, but for `block`, `gradient`, `mask` and `smoothing`.

    Examples
    --------
    >>> from krigax import Linear
    >>> square = [[0, 0], [10, 0], [10, 10], [0, 10]]
    >>> krige_polygons([[0, 5], [10, 5]], [1, 3], [square], Linear(1)).total.round()
    array([200.])
    """
    keywords = dict(options)
    for name in keywords.keys() & {"block", "block_points", "gradient", "mask", "covariance"}:
        raise ValueError(
            Message("krige_polygons does not combine with ", Option(name), ": its targets are the polygons")
        )
    measured, outlines, model = in_order(coords, values, polygons, model)
    variables, model = split_arguments("krige_polygons", coords, measured, model, keywords)
    settings, crs = Options.from_keywords("krige_polygons", keywords), check_crs(crs)
    refuse_disjoint("krige_polygons", model, settings)
    request = Request.of(
        variables, model, replace(settings, geographic=True) if crs and is_geographic(crs) else settings
    )
    shapes = read_polygons(outlines, request.frame.data_crs or crs, request.options.geographic, layer)
    if len(shapes) > MAX_POLYGONS:
        raise ValueError(
            f"{len(shapes):,} polygons are past the limit of {MAX_POLYGONS:,}: give them in parts"
        )
    points = _points_of(shapes, request)
    request = replace(request, places=np.concatenate(points))
    if target_covariates is not None:
        if not callable(target_covariates):
            raise ValueError("for polygons, target_covariates must be a function of positions (m, 2)")
        variables, _, layers = matched(
            request.variables, request.places, target_covariates(np.concatenate(points)), request.options
        )
        request = replace(request, variables=tuple(variables), covariates=layers)
    return _averaged(request, shapes, np.cumsum([0, *map(len, points)]), progress)


def _points_of(shapes: list[Polygon], request: Request) -> list[Float[np.ndarray, "m 2"]]:
    given = check_coords(
        request.variables[request.options.predict].coords, geographic=request.options.geographic
    )
    if given.shape[1] != 2:
        raise ValueError(f"polygons need 2-D data, and these are {given.shape[1]}-D")
    coords = concrete(given)
    counts = [0.0 if coords is None else shape.count_near(coords) for shape in shapes]
    if coords is not None:
        _refuse_distant(shapes, coords)
    if max(counts) > _POINTS[-1] / 2:
        warn(
            f"a polygon holds about {max(counts):,.0f} data, too many for its {_POINTS[-1]:,} points: "
            "its standard error is on the safe side. Simulation on a fine grid gives a sharper one"
        )
    sizes = np.minimum(np.searchsorted(_POINTS, _POINTS_A_DATUM * np.array(counts)), len(_POINTS) - 1)
    return [shape.points(_POINTS[size]) for shape, size in zip(shapes, sizes, strict=True)]


def _refuse_distant(shapes: list[Polygon], coords: Float[np.ndarray, "n 2"]) -> None:
    if shapes[0].geographic:
        return
    vertices = np.concatenate([rings[0] for shape in shapes for rings in shape.parts])
    gap = np.maximum(
        vertices.min(axis=0) - coords.max(axis=0), coords.min(axis=0) - vertices.max(axis=0)
    ).max()
    if gap > 3 * max(np.ptp(part, axis=0).max() for part in (vertices, coords)):
        raise ValueError("the polygons lie far beside the data: state the system of the data with crs=")


def _averaged(
    request: Request, shapes: list[Polygon], ends: np.ndarray, progress: bool | None
) -> PolygonResult:
    with request.posed() as problem:
        targets = request.targets(problem)[0]
        result, answered = kriged(problem, targets, False, targets)
        jobs, forecast = linear_jobs(problem, answered), result._distribution()
        errors = {id(job): ErrorCovariance(job) for job in jobs if job}
        xp, fields = namespace(result.estimate), len(jobs)
        estimate, variance = (part.reshape(-1, fields) for part in (result.estimate, result.variance))
        forecasts = [forecast.of_field(field, fields) for field in range(fields)]

        def variances(span: slice) -> Float[Array, " r"]:
            covariates = None if targets.covariates is None else xp.nan_to_num(targets.covariates[span])
            own = Targets(targets.coords(np.arange(span.start, span.stop)), covariates)
            linear = {key: error(own) for key, error in errors.items()}
            return xp.stack(
                [
                    variance_of_mean(*linear[id(job)], forecasts[field].picked(span), variance[span, field])
                    if job
                    else np.nan
                    for field, job in enumerate(jobs)
                ]
            )

        spans = list(map(slice, ends, ends[1:]))
        mean = xp.stack([estimate[span].mean(axis=0) for span in spans])
        deviation = safe_sqrt(xp.stack(list(tracked(map(variances, spans), len(spans), progress))))
        area, shape = np.array([own.area for own in shapes]), (len(shapes), *result.estimate.shape[1:])
        return PolygonResult(
            names=tuple(own.name for own in shapes),
            area=area,
            mean=mean.reshape(shape),
            mean_se=deviation.reshape(shape),
            total=(mean * area[:, None]).reshape(shape),
            total_se=(deviation * area[:, None]).reshape(shape),
            status=xp.stack([xp.bitwise_or.reduce(result.status[span]) for span in spans]),
            _provenance=replace(result._provenance, places=None),
        )
