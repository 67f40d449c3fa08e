"""A fault as a term of the covariance."""

from typing import ClassVar, get_args

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import concrete, constant, namespace, parameter
from krigax.base.checks import check_choice
from krigax.base.elementary import decay
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike, Tree
from krigax.geometry.anisotropy import Vector, squared_length
from krigax.geometry.faults import Tips, step_function, step_profile
from krigax.geometry.lines import check_polyline
from krigax.models.bounded import Nugget
from krigax.models.model import Rules, Structure, format_arguments


class Fault(Structure):
    """A step across a line, to be added to other structures. The map is smooth everywhere else.

    The covariance of two places is sill g(a) g(b) (1 + u) exp(-u), where u is their distance over `scale`,
    and g steps across the line by 1 at most. It depends on more than their lag, so it has no variogram.

    Parameters
    ----------
    line : (n, 2) vertices on the map. In 3-D the fault is vertical. A closed ring sets its inside apart.
    sill : the variance of the step, where the fault is farthest from its tips.
    scale : the distance over which the size of the step changes; the length of the line is a fair start.
    tips : the ends at which the fault dies out: "both", "first", "last" or "neither". At any other end it
        keeps its full step, so give "neither" for a fault that parts the site wholly.

    Examples
    --------
    >>> print(Fault([[500, 200], [500, 800]], sill=4, scale=600))
    fault([[500, 200], [500, 800]], sill=4, scale=600)
    """

    line: Float[Array, "n 2"]
    sill: Float[Array, ""]
    scale: Float[Array, ""]
    tips: Tips = eqx.field(static=True)
    _steps: Float[Array, "k 3"]
    _smooth: ClassVar[bool] = True
    _stationary: ClassVar[bool] = False

    def __init__(self, line: ArrayLike, sill: ScalarLike, scale: ScalarLike, tips: Tips = "both") -> None:
        check_choice("tips", tips, get_args(Tips))
        self.line = vertices = check_polyline(line, "Fault")
        self.sill, self.scale = parameter("sill", sill), parameter("scale", scale)
        self.tips = "neither" if np.array_equal(vertices[0], vertices[-1]) else tips
        self._steps = step_profile(vertices, self.tips)

    @property
    def parameters(self) -> dict[str, Scalar]:
        """The sill and the scale by name."""
        return {"sill": self.sill, "scale": self.scale}

    def _profile(self, r: Array) -> Array:
        u = r * (1 / self.scale)
        return self.sill * (1 + u) * decay(u)

    def _of_squared(self, squared: Array, nugget: Scalar) -> Array:
        raise ValueError(
            "a Fault has no variogram, since its covariance depends on where two places are: leave it out "
            "here, or fit the model by likelihood"
        )

    def _envelope(self, lag: Vector) -> Array:
        """Return the part of the covariance that depends on the lag alone."""
        return super()._of_squared(squared_length(lag), 0)

    def _factor(self, position: Vector, origin: Float[Array, " d"] | None) -> Array:
        """Return g at positions that are measured from `origin`; with None, they are on the sphere."""
        xp, steps = namespace(self._steps, position, origin), constant(self._steps)
        if origin is not None:
            return step_function(steps - xp.pad(origin[:2], (0, 1))[None], self.tips, *position[:2])
        # A line is straight in longitude and latitude, as a barrier is.
        (x, y, z), (lon, lat, _) = position, xp.radians(steps.mean(axis=0))
        outward, east = x * xp.cos(lon) + y * xp.sin(lon), y * xp.cos(lon) - x * xp.sin(lon)
        plan = xp.arctan2(east, outward) * xp.cos(lat), xp.arctan2(z, xp.hypot(x, y)) - lat
        columns = (xp.radians(steps[:, 0]) - lon) * xp.cos(lat), xp.radians(steps[:, 1]) - lat, steps[:, 2]
        return step_function(xp.stack(columns, axis=1), self.tips, *plan)

    def _rules(self, ndim: int | None) -> Rules:
        return {
            "the sill must not be negative": self.sill >= 0,
            "the scale must be positive": self.scale > 0,
            "a fault needs 2-D or 3-D coordinates": ndim in (None, 2, 3),
        }

    def _arguments(self, style: str) -> str:
        """Return the constructor's arguments as text. The line keeps all its digits."""
        line = concrete(self.line)
        vertices = str(self.line if line is None else line.tolist()).replace(".0,", ",").replace(".0]", "]")
        tips = "" if self.tips == "both" else f", tips={self.tips!r}"
        return f"{vertices}, {format_arguments(self.parameters, style)}{tips}"

    def __repr__(self) -> str:
        return f"Fault({self._arguments('')})"

    def __str__(self) -> str:
        return f"fault({self._arguments('.6g')})"


def _is_fault(node: PyTree) -> bool:
    return isinstance(node, Fault)


def faults_in(model: PyTree) -> list[Fault]:
    """Return the faults among the terms of any model."""
    return list(filter(_is_fault, jax.tree.leaves(model, is_leaf=_is_fault)))


def without_faults(model: Tree) -> Tree:
    """Return the model with a nugget of 0 in place of each fault, which leaves what depends on the lag."""

    def emptied(node: PyTree) -> PyTree:
        return jax.tree.map(lambda _: 0 * node.sill, Nugget(0)) if _is_fault(node) else node

    return jax.tree.map(emptied, model, is_leaf=_is_fault)
