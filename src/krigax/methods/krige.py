"""Kriging of one variable."""

from collections.abc import Sequence

from krigax.base.times import TimesLike
from krigax.base.typing import ArrayLike, Bounds, Columns, Drift, DTypeLike, ScalarLike
from krigax.conditioning.prediction import predict
from krigax.conditioning.site import Site
from krigax.geometry.lines import Barriers, Boundaries
from krigax.geometry.search import Neighbors
from krigax.geometry.wells import Wells
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance, Model
from krigax.models.transforms import TransformName
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.options import Options
from krigax.problem.request import Request
from krigax.problem.samples import Variable
from krigax.problem.targets import Places
from krigax.results.kriging import KrigingResult
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb


@verb
def krige(
    coords: ArrayLike,
    values: ArrayLike,
    targets: Places,
    model: Covariance | Intrinsic | Sequence[Model] | None = None,
    *,
    drift: Drift | None = None,
    neighbors: Neighbors | None = None,
    mean: ScalarLike | ArrayLike | None = None,
    covariates: Columns | None = None,
    target_covariates: Columns | None = None,
    noise: ScalarLike | ArrayLike | None = None,
    censored: ArrayLike | None = None,
    times: TimesLike | None = None,
    target_times: TimesLike | None = None,
    block: ScalarLike | ArrayLike | None = None,
    block_points: int | Sequence[int] = 4,
    lognormal: bool = False,
    transform: TransformName | None = None,
    weights: ArrayLike | None = None,
    bounds: Bounds | None = None,
    local_variance: bool = False,
    smoothing: ScalarLike | None = None,
    boundaries: Boundaries | ArrayLike | None = None,
    boundary_covariates: CovariateFunction | None = None,
    barriers: Barriers | None = None,
    wells: Wells | None = None,
    gradient: bool = False,
    covariance: bool = False,
    mask: ArrayLike | None = None,
    geographic: bool = False,
    dtype: DTypeLike = "float64",
    execution: Execution | None = None,
    progress: bool | None = None,
) -> KrigingResult:
    """Estimate a field and its error variance at the targets.

    Parameters
    ----------
    coords : (n, d) positions of the data: x east, y north, z up, or any other axes. Or a GeoDataFrame.
    values : (n,), or (n, r) for r fields on one layout. NaN is a gap in its own field.
    targets : a `Grid`, an xarray grid, (t, d) positions, or a GeoDataFrame of points.
    model : a covariance model, or one for each field. The default, `Intrinsic()`, fits one to the survey.
    drift : the degree of the unknown trend, or its monomials, such as ["x", "xy"]. The default is a
        constant: ordinary kriging. With `Intrinsic`, the least order to consider.
    neighbors : a count, "all" or a `Search`. Left out, a given model takes all of up to 1,000 data, and
        otherwise overlapping patches give a map with no seams. Screens bring the nearest 32, past 250 data.
    mean : the known mean, for simple kriging; on the scale of any transform.
    covariates, target_covariates : external drift, (n,) or (n, c), and shaped like the targets with a last
        axis for c. Frames, dictionaries and Datasets are matched by name. Text or a Categorical gives each
        class a mean of its own.
    noise : the variance of measurement error, one or for each datum. It is filtered out.
    censored : (n,), or shaped like `values`. True or "<" marks a datum that is at most the value given, such
        as a non-detect at its limit, and ">" one that is at least that. False, "" and None are ordinary data.
    times : a date or a number for each datum. Dates count in days. To a model, time is the last axis.
    target_times : one time, or one for each point. A grid gets a map for each time, on a last axis.
    block, block_points : estimate the mean over a block of this size (one, or one an axis) centred on each
        target, represented by this many points an axis.
    lognormal : krige the logarithm and transform back without bias.
    transform : krige the values on this scale, and give every result in their own units. A model is then one
        of `transform_values`. "log" is `lognormal`.
    weights : from `decluster`, for the distribution behind "normal_score" and "boxcox".
    bounds : (least, greatest) that the quantity can take, None for no limit. With the default model, amounts
        are kept at or above 0 unless this says otherwise.
    local_variance : take only correlations from the model, and the variance from each neighbourhood.
    smoothing : from 0, kriging, to 1, the local mean.
    boundaries : a list of `FixedHead`, `NoFlow`, `Flux` and `MeasuredGradient`.
    boundary_covariates : a function that gives the covariates at positions (m, d) along the boundaries.
        Left out, they are interpolated from those of the targets and the data.
    barriers : a list of polylines (k, 2), such as faults. The default fits a `Fault` along each. With a
        given model, a target sees no datum behind one.
    wells : a list of pumping `Well`s. The sum of rate x ln(distance) over them becomes a term of the drift,
        whose coefficient is 1 / (2 π transmissivity).
    gradient : also return the gradient of the estimate.
    covariance : also return the joint covariance of the errors, at up to 5,000 targets.
    mask : shaped like the targets, True where an estimate is wanted. Or a GeoDataFrame of polygons.
    geographic : coordinates are (lon, lat) in degrees, and distances great circles in km. Blocks are km
        east and north, gradients per km, and azimuths from the local north.
    dtype : "float64" or "float32".
    execution : the solver, devices, threads and chunk size.
    progress : show a bar; by default, on long runs in a terminal.

    Examples
    --------
    >>> from krigax import Linear
    >>> result = krige([[0, 0], [10, 0]], [1, 3], [[5, 0]], Linear(1))
    >>> result.estimate.round(9), result.variance.round(9)
    (array([2.]), array([5.]))
    """
    variable = Variable(
        coords,
        values,
        drift=drift,
        neighbors=neighbors,
        mean=mean,
        covariates=covariates,
        noise=noise,
        boundary_covariates=boundary_covariates,
        weights=weights,
        censored=censored,
        times=times,
    )
    options = Options(
        block=block,
        block_points=block_points,
        lognormal=lognormal,
        transform=transform,
        bounds=bounds,
        local_variance=local_variance,
        smoothing=smoothing,
        boundaries=boundaries,
        barriers=barriers,
        wells=wells,
        gradient=gradient,
        geographic=geographic,
        dtype=dtype,
        execution=execution,
    )
    request = Request.of([variable], model, options, targets, target_covariates, mask, target_times)
    return predict(Site.of(request), request.query, progress, covariance)
