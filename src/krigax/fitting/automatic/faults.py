"""The faults of the default: which it fits, and the size of their steps in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from krigax.base.arrays import cast, concrete, namespace
from krigax.base.typing import Array
from krigax.engine.kernel import fault_term
from krigax.engine.observations import Sites
from krigax.engine.setting import Setting
from krigax.geometry.fault_network import faults_along
from krigax.geometry.placement import Placement
from krigax.geometry.sphere import unwrap
from krigax.models.fault import Fault
from krigax.problem.neighborhoods import checked_barriers
from krigax.problem.pose import Problem

# A step is estimated from at most this many data, and stated if it is this many of its standard errors.
_MOST_DATA, _SIGNIFICANT = 300, 2.4
_MOST_NAMED = 6
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def faults_to_fit(problem: Problem) -> tuple[Fault, ...]:
    """Return a fault of unit sill and scale for the barriers. With traced coordinates, every end is a tip."""
    lines, sites = checked_barriers(problem.options.barriers), concrete(problem.primary.coords)
    sites = None if sites is None else sites[:, :2]
    if lines and problem.options.geographic:
        centre = lines[0][0, 0]
        lines = [np.asarray(unwrap(line, centre)) for line in lines]
        sites = None if sites is None else np.asarray(unwrap(sites, centre))
    return tuple(Fault(line, 1, 1, tips) for line, tips in faults_along(lines, sites))


def steps_at(faults: Sequence[Fault], setting: Setting, sites: Sites) -> Float[Array, "n faults"]:
    """Return each fault's step function at the sites."""
    columns = [fault_term(fault).factor(setting, sites.position) for fault in faults]
    return namespace(columns).stack(columns, axis=1) if columns else np.zeros((len(sites.position[0]), 0))


def describe_steps(
    faults: Sequence[Fault], setting: Setting, sites: Sites, values: Float[np.ndarray, " n"]
) -> Iterator[str]:
    """Yield a line on the steps across the faults, if there are any."""
    if not faults:
        return
    setting, sites, values = cast((setting, sites, values), np.float64)
    steps, parts = np.asarray(steps_at(faults, setting, sites)), []
    for number, fault in enumerate(faults[:_MOST_NAMED]):
        rows = _nearest(fault, setting, sites)
        sizes, errors = _rough_steps(steps[rows], setting, sites[rows], values[rows])
        ends = " from ({:.7g}, {:.7g}) to ({:.7g}, {:.7g})".format(*fault.line[0], *fault.line[-1])
        name = "the fault" + ends * (len(faults) > 1)
        if abs(sizes[number]) > _SIGNIFICANT * errors[number]:
            side = _higher_side(np.asarray(fault.line), sizes[number] > 0)
            parts.append(
                f"a step of about {float(f'{abs(sizes[number]):.2g}'):,g} across {name}, higher {side}"
            )
        else:
            parts.append(f"no clear step across {name}")
    more = f"; {len(faults) - len(parts)} more are in the model" * (len(faults) > len(parts))
    yield f"The {'logarithms' if setting.lognormal else 'data'} show {'; '.join(parts)}{more}."


def _nearest(fault: Fault, setting: Setting, sites: Sites) -> np.ndarray:
    """Return the rows of the data that are nearest to the fault's line."""
    line = np.linspace(fault._steps[:-1, :2], fault._steps[1:, :2], max(2, 64 // len(fault._steps)))
    points = Placement(setting.origin[:2], setting.geographic).probe(line.reshape(-1, 2)).points
    distance = KDTree(points).query(np.stack(sites.position[: points.shape[1]], axis=1))[0]
    return np.argsort(distance, kind="stable")[:_MOST_DATA]


def _rough_steps(
    steps: Float[np.ndarray, "m faults"], setting: Setting, sites: Sites, values: Float[np.ndarray, " m"]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest step of each fault and its standard error, in the units of the values.

    A sill is only a variance of the warped values. These are the steps' coefficients in a regression, beside
    the other trends, whose errors have a long exponential covariance.
    """
    trends = [*sites.position, *sites.covariates]
    trends += [] if setting.pumping is None else [setting.pumping.drift(sites.position)]
    scaled = [(trend - trend.mean()) / (trend.std() or 1) for trend in trends]
    columns = np.column_stack([steps, np.ones(len(values)), *scaled])
    distance = cdist(*[np.stack(sites.position, axis=1)] * 2)
    precision = np.linalg.inv(np.exp(-distance / (distance.mean() or 1)) + 0.03 * np.eye(len(values)))
    # The ridge gives a large error to a step that the data cannot tell from the other columns.
    covariance = np.linalg.inv(columns.T @ precision @ columns + 1e-6 * np.eye(columns.shape[1]))
    coefficients = covariance @ (columns.T @ precision @ values)
    residuals, freedom = values - columns @ coefficients, len(values) - columns.shape[1]
    variance = residuals @ precision @ residuals / (freedom - 2) if freedom > 2 else np.inf
    return coefficients, np.sqrt(variance * covariance.diagonal())


def _higher_side(line: Float[np.ndarray, "n 2"], is_left: bool) -> str:
    """Return the left or the right side of a line in words."""
    if np.array_equal(line[0], line[-1]):
        x, y = (line - line[0]).T
        return "inside" if (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == is_left else "outside"
    east, north = (line[-1] - line[0]) * (1 if is_left else -1)
    return f"to the {_COMPASS[round(np.arctan2(east, -north) / (np.pi / 4)) % 8]}"
