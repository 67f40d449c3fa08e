"""Means and totals over polygons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from krigax.base.arrays import concrete, namespace, safe_sqrt
from krigax.base.checks import check_coords
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import ArrayLike, Columns
from krigax.conditioning.estimates import kriged
from krigax.conditioning.site import Site
from krigax.io.crs import LON_LAT, CrsLike, check_crs, is_geographic
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.options import AnyModel, JointKeywords, Options, RunKeywords, VariableKeywords
from krigax.problem.polygons import Outlines, Polygon, PolygonsLike, read_outlines
from krigax.problem.request import Query, Request
from krigax.problem.samples import Variable, in_order, split_arguments
from krigax.results.polygons import PolygonResult
from krigax.runtime.verbs import verb
from krigax.uncertainty.areas import variances_of_means
from krigax.uncertainty.linear import linear_jobs, refuse_disjoint

MAX_POLYGONS = 10_000
_MOST_FILLED = 0.1
# A polygon is discretized by the least of these counts that gives enough points for each datum within it.
_POINT_COUNTS, _POINTS_PER_DATUM = (512, 1024, 2048, 4096), 8


class PolygonKeywords(RunKeywords, VariableKeywords, JointKeywords, total=False):
    """The options that `krige_polygons` takes as keywords."""


@verb
def krige_polygons(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | PolygonsLike,
    polygons: PolygonsLike | Outlines | AnyModel,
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
    polygons : a GIS layer or a table of vertices; a GeoDataFrame; or a list of polygons or their vertices.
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
    measured, given, model = in_order(coords, values, polygons, model)
    variables, model = split_arguments("krige_polygons", coords, measured, model, keywords)
    settings, crs = Options.from_keywords("krige_polygons", keywords), check_crs(crs)
    refuse_disjoint("krige_polygons", model, settings)
    request = Request.of(
        variables,
        model,
        replace(settings, geographic=True) if crs and is_geographic(crs) else settings,
        takes_times=False,
    )
    crs = request.query.frame.data_crs or crs or (LON_LAT if request.options.geographic else None)
    outlines = read_outlines(given, crs, layer)
    shapes = outlines.placed(crs, request.options.geographic)
    if len(shapes) > MAX_POLYGONS:
        raise ValueError(
            f"{len(shapes):,} polygons are past the limit of {MAX_POLYGONS:,}: give them in parts"
        )
    points = _discretize(shapes, request)
    if target_covariates is not None and not callable(target_covariates):
        raise ValueError("for polygons, target_covariates must be a function of positions (m, 2)")
    layers = (
        None
        if target_covariates is None
        else _up_to_the_edges(target_covariates(np.concatenate(points)), points)
    )
    query = Query.of(
        np.concatenate(points), replace(request.query.frame, index=None), request.labels, layers, None
    )
    variables = query.along_lines(request.variables, request.options) or list(request.variables)
    site = Site.of(replace(request, variables=tuple(variables), query=query))
    return _polygon_means(site, query, outlines, shapes, np.cumsum([0, *map(len, points)]), progress)


def _discretize(shapes: list[Polygon], request: Request) -> list[Float[np.ndarray, "m 2"]]:
    """Return the points that discretize each polygon. One that holds more data gets more points."""
    given = check_coords(
        request.variables[request.options.predict].coords, geographic=request.options.geographic
    )
    if given.shape[1] != 2:
        raise ValueError(f"polygons need 2-D data, and these are {given.shape[1]}-D")
    coords = concrete(given)
    counts = [0.0 if coords is None else shape.count_near(coords) for shape in shapes]
    if coords is not None:
        _refuse_distant(shapes, coords)
    if max(counts) > _POINT_COUNTS[-1] / 2:
        warn(
            f"a polygon holds about {max(counts):,.0f} data, too many for its {_POINT_COUNTS[-1]:,} points: "
            "its standard error is on the safe side. Simulation on a fine grid gives a sharper one"
        )
    sizes = np.minimum(
        np.searchsorted(_POINT_COUNTS, _POINTS_PER_DATUM * np.array(counts)), len(_POINT_COUNTS) - 1
    )
    return [shape.points(_POINT_COUNTS[size]) for shape, size in zip(shapes, sizes, strict=True)]


def _up_to_the_edges(layers: Columns, points: list[Float[np.ndarray, "m 2"]]) -> Columns:
    """Return the covariates, with a polygon's few gaps filled from its nearest points that have them.

    A raster that was cut to a polygon has no data in the slivers along a slanting edge.
    """
    if not isinstance(layers, np.ndarray) or layers.dtype.kind != "f" or len(layers) != sum(map(len, points)):
        return layers
    layers, filled = layers.copy(), 0
    for own, places in zip(np.split(layers, np.cumsum([*map(len, points)])[:-1]), points, strict=True):
        gaps = np.isnan(own).reshape(len(own), -1).any(axis=1)
        if 0 < gaps.mean() <= _MOST_FILLED:
            own[gaps], filled = own[~gaps][KDTree(places[~gaps]).query(places[gaps])[1]], filled + 1
    if filled:
        warn(
            f"a covariate is missing on under {_MOST_FILLED:.0%} of the area of {filled:,} of the polygons, "
            "and takes its nearest value there"
        )
    return layers


def _refuse_distant(shapes: list[Polygon], coords: Float[np.ndarray, "n 2"]) -> None:
    """Raise an error if the polygons lie so far from the data that their coordinate systems must differ."""
    if shapes[0].geographic:
        return
    vertices = np.concatenate([rings[0] for shape in shapes for rings in shape.parts])
    gap = np.maximum(
        vertices.min(axis=0) - coords.max(axis=0), coords.min(axis=0) - vertices.max(axis=0)
    ).max()
    if gap > 3 * max(np.ptp(part, axis=0).max() for part in (vertices, coords)):
        raise ValueError("the polygons lie far beside the data: state the system of the data with crs=")


def _polygon_means(
    site: Site,
    query: Query,
    outlines: Outlines,
    shapes: list[Polygon],
    offsets: np.ndarray,
    progress: bool | None,
) -> PolygonResult:
    """Krige the discretization points, and return the mean and total of each polygon with their errors.

    The points of polygon i are the targets from `offsets[i]` up to `offsets[i + 1]`.
    """
    with site.working(query.leaves):
        problem, targets = site.problem, query.targets(site.problem)[0]
        result = kriged(site, problem, targets, targets, False)
        jobs, forecast = linear_jobs(problem, site.solution.groups), result._distribution()
        xp, fields = namespace(result.estimate), len(jobs)
        estimate, variance = (part.reshape(-1, fields) for part in (result.estimate, result.variance))
        spans = list(map(slice, offsets.tolist(), offsets[1:].tolist()))
        mean = xp.stack([estimate[span].mean(axis=0) for span in spans])
        standard_error = safe_sqrt(variances_of_means(jobs, targets, spans, forecast, variance, progress))
        area, shape = (
            np.array([polygon.area for polygon in shapes]),
            (len(shapes), *result.estimate.shape[1:]),
        )
        return PolygonResult(
            names=tuple(polygon.name for polygon in shapes),
            area=area,
            mean=mean.reshape(shape),
            mean_se=standard_error.reshape(shape),
            total=(mean * area[:, None]).reshape(shape),
            total_se=(standard_error * area[:, None]).reshape(shape),
            status=xp.stack([xp.bitwise_or.reduce(result.status[span]) for span in spans]),
            _provenance=replace(result._provenance, places=None),
            _outlines=outlines,
        )
