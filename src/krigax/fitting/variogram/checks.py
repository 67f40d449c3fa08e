"""Whether a model can be fitted to a sample variogram, and whether the fit can be trusted."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import precision
from krigax.base.messages import Message, Option, Wording
from krigax.base.notices import warn
from krigax.base.typing import Array
from krigax.fitting.parameters import ParameterSpace
from krigax.fitting.variogram.loss import WeightedLags, linearized
from krigax.geometry.anisotropy import Anisotropy, Vector
from krigax.models.aquifer import Aquifer
from krigax.models.bounded import Nugget
from krigax.models.fault import faults_in
from krigax.models.model import Covariance, Model
from krigax.models.nearness import needs_directions, treats_axes_apart
from krigax.models.parameters import AMPLITUDES
from krigax.runtime.programs.program import QUICK, Program
from krigax.variograms.result import SampleVariogram

_LEAST_EFFECT = 1e-3


def check_model(model: Covariance, sample: SampleVariogram, variables: int) -> None:
    """Refuse a model that cannot be fitted to this sample variogram."""
    if not isinstance(model, Covariance):
        raise ValueError(f"model must be None or such as Nugget(1) + Spherical(7, 300), not {model!r}")
    if isinstance(model, Aquifer):
        raise ValueError(
            "variograms do not show how an Aquifer ties head to ln T: fit its log_t to ln T alone"
        )
    if len(model._orders) != variables:
        raise ValueError(
            Message(
                f"the model is for {len(model._orders)} variable(s) but the sample variogram for "
                f"{variables}: a joint model goes with ",
                Wording("variogram(..., cross=True)", "--cross"),
            )
        )
    if max(model._orders) > 0 or faults_in(model):
        raise ValueError(
            Message(
                f"{model} has no variogram: fit it with ",
                Wording('fit(..., method="reml")', "krigax fit --method reml"),
            )
        )
    survey, in_time = sample._survey, sample.time_lag is not None
    if in_time and (
        not treats_axes_apart(model) or (survey.axes > 1 and needs_directions(model, survey.axes + 1))
    ):
        raise ValueError(
            "a variogram in time takes a model with a part in time, and alike in all directions of the map, "
            "such as a ProductSum or a SumMetric; fit others with fit"
        )
    if not in_time and treats_axes_apart(model) and (sample.azimuth is None or survey.geographic):
        raise ValueError(
            "a model that treats the axes apart needs a variogram with directions or times, or fit"
        )
    leaves = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Anisotropy))
    if sample.azimuth is None and any(isinstance(leaf, Anisotropy) for leaf in leaves):
        raise ValueError(
            Message(
                "an anisotropic model needs directions: ",
                Wording("variogram(..., azimuth=[0, 45, 90, 135])", "krigax fit --azimuth 0:135:45"),
            )
        )


def is_amplitude(names: tuple[str, ...]) -> np.ndarray:
    return np.array([name.split(".")[-1].split("[")[0] in AMPLITUDES for name in names], bool)


def review(vector: np.ndarray, converged: bool, space: ParameterSpace, observed: WeightedLags) -> None:
    """Warn of the most serious problem with the fit, if it has any."""
    model = space.model(vector)
    if not observed.variance.all():
        warn(
            f"variable {observed.variance.argmin()} does not vary, so it cannot help the others: leave it out"
        )
    elif _is_pure_nugget(model, observed):
        warn(
            "the fitted variogram is pure nugget: the data show no spatial correlation at these distances, "
            "and kriging will give little more than their mean"
        )
    elif loose := _loose_parameters(vector, space, observed):
        warn(
            Message(
                f"the sample variogram does not fix {', '.join(loose)}: other values fit as well as those "
                f"of {model}. Hold them with ",
                Option("fixed"),
                ", use a simpler model, or change the cutoff, bins or directions",
            )
        )
    elif not converged:
        warn(
            Message(
                f"the variogram fit did not converge, and stopped at {model}: try other starting values or ",
                Option("fixed"),
            )
        )


def _is_pure_nugget(model: Covariance, observed: WeightedLags) -> bool:
    """Whether the model of one variable is flat, to 1 %, over the sample's lags."""
    if not isinstance(model, Model) or all(isinstance(part, Nugget) for part in model.structures):
        return isinstance(model, Model)
    with precision("float64"):
        curve = np.asarray(_curve(model, observed.lag))
    return bool(np.ptp(curve) <= 0.01 * curve.max())


@partial(Program, options=QUICK)
def _curve(model: Model, lag: Vector) -> Float[Array, " rows"]:
    return model._between([0 * part for part in lag], None, None, 1) - model._between(lag, None, None, 1)


def _loose_parameters(vector: np.ndarray, space: ParameterSpace, observed: WeightedLags) -> list[str]:
    """The parameters that the sample does not determine: changes in the others can mimic their effect."""
    if not vector.size:
        return []
    with precision("float64"):
        jacobian = np.asarray(linearized(vector, space, observed)[0])
    size, amplitude = np.linalg.norm(jacobian, axis=0), is_amplitude(space.names)
    # An amplitude at 0 is determined by that bound. The others are judged relative to their own effect.
    active = np.flatnonzero(~amplitude | (size > 1e-6))
    loose = []
    for column in active:
        others, effect = jacobian[:, active[active != column]], jacobian[:, column]
        unexplained = np.linalg.norm(effect - others @ np.linalg.lstsq(others, effect, rcond=1e-9)[0])
        if unexplained < _LEAST_EFFECT * (size[column] if amplitude[column] else 1):
            loose.append(space.names[column])
    return loose
