"""Kriging of one variable."""

from typing import Any

from krigax.methods.predict import predict
from krigax.models.intrinsic import Intrinsic
from krigax.problem.line_covariates import CovariateFunction
from krigax.problem.matching import matched
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.results.kriging import KrigingResult
from krigax.runtime.execution import Execution


def krige(
    coords: Any,
    values: Any,
    targets: Any,
    model: Any = None,
    *,
    drift: Any = None,
    neighbors: Any = None,
    mean: Any = None,
    covariates: Any = None,
    target_covariates: Any = None,
    noise: Any = None,
    block: Any = None,
    block_points: Any = 4,
    lognormal: bool = False,
    bounds: Any = None,
    local_variance: bool = False,
    smoothing: Any = None,
    boundaries: Any = None,
    boundary_covariates: CovariateFunction | None = None,
    barriers: Any = None,
    gradient: bool = False,
    mask: Any = None,
    geographic: bool = False,
    dtype: Any = "float64",
    execution: Execution | None = None,
    progress: bool | None = None,
) -> KrigingResult:
    """Estimate a field and its error variance at the targets.

    Parameters
    ----------
    coords : (n, d) positions of the data, d = 1, 2 or 3: x east, y north, z up.
    values : (n,), or (n, r) for r fields on one layout. A row with a NaN is dropped.
    targets : a `Grid`, or (t, d) positions.
    model : a covariance model. The default, `Intrinsic()`, identifies one at every target.
    drift : the degree of the unknown trend, or its monomials, such as ["x", "xy"]. The default is a
        constant: ordinary kriging. With `Intrinsic`, the least order to consider.
    neighbors : a count, "all" or a `Search`. The default is all for a given model and up to 1,000 data
        (250 with screens), and otherwise 32.
    mean : the known mean, for simple kriging; of the logarithm with `lognormal`.
    covariates, target_covariates : external drift, (n,) or (n, c), and shaped like the targets with a last
        axis for c. Frames, dictionaries and Datasets are matched by name. Text or a Categorical gives each
        class a mean of its own.
    noise : the variance of measurement error, one or for each datum. It is filtered out.
    block, block_points : estimate the mean over a block of this size (one, or one an axis) centred on each
        target, represented by this many points an axis.
    lognormal : krige the logarithm and transform back without bias.
    bounds : (least, greatest) that the quantity can take, None for no limit. With the default model, amounts
        are kept at or above 0 unless this says otherwise.
    local_variance : take only correlations from the model, and the variance from each neighbourhood.
    smoothing : from 0, kriging, to 1, the local mean.
    boundaries : a list of `FixedHead`, `NoFlow`, `Flux` and `MeasuredGradient`.
    boundary_covariates : a function that gives the covariates at positions (m, d) along the boundaries.
        Left out, they are interpolated from those of the targets and the data.
    barriers : a list of polylines (k, 2), such as faults. A target sees no datum behind one.
    gradient : also return the gradient of the estimate.
    mask : shaped like the targets, True where an estimate is wanted.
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
    )
    options = Options(
        block=block,
        block_points=block_points,
        lognormal=lognormal,
        bounds=bounds,
        local_variance=local_variance,
        smoothing=smoothing,
        boundaries=boundaries,
        barriers=barriers,
        gradient=gradient,
        geographic=geographic,
        dtype=dtype,
        execution=execution,
    )
    model = Intrinsic() if model is None else model
    variables, targets, target_covariates = matched([variable], targets, target_covariates, options)
    return predict(variables, targets, model, options, target_covariates, mask, progress)
