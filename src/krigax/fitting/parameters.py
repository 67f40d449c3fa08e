"""A model's free parameters as one unconstrained, well-scaled vector."""

import re
from collections.abc import Iterable
from typing import TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import cast, namespace, to_host
from krigax.base.typing import Array, ArrayLike, Scalar
from krigax.models.constraints import Transform
from krigax.models.limits import Limits
from krigax.models.model import Covariance
from krigax.models.parameters import ParameterVisitor

Fixed: TypeAlias = str | Iterable[str] | None

_ALIASES = {"scale": "range"} | dict.fromkeys(
    ("azimuth", "ratio", "dip", "vertical_ratio", "rake"), "anisotropy"
)


class ParameterSpace(eqx.Module):
    """Every vector stands for a permissible model. A pytree: pass it through `jit` as an argument."""

    template: Covariance
    variance: Float[Array, " v"]
    length: Float[Array, ""]
    start: Float[Array, " free"]
    free: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    ndim: int = eqx.field(static=True)
    limits: dict[str, Limits]

    def model(self, vector: Float[Array, " free"]) -> Covariance:
        """Return the model at `vector`. It can be traced."""
        used = 0

        def decode(name: str, value: Scalar, transform: Transform) -> Scalar:
            nonlocal used
            first, used = used, used + len(_entry_names(name, value))
            return transform.forward(vector[first:used] if np.ndim(value) else vector[first])

        return ParameterVisitor(decode, self.free, self.length, self.ndim, self.limits).rebuild(
            self.template, self.variance
        )

    def values(self, vector: Float[Array, " free"]) -> Array:
        """Return the free parameters in their own units, in the order of `names`. It can be traced."""
        xp = namespace(self, vector)
        found = _read(
            self.model(vector), self.free, self.variance, self.length, self.ndim, self.limits
        ).values()
        entries = [
            xp.asarray(v)[np.tril_indices(np.shape(v)[0])] if np.ndim(v) else xp.reshape(v, 1)
            for v, _ in found
        ]
        return xp.concatenate([xp.zeros(0), *entries])


def parameterize(
    model: Covariance, fixed: Fixed = (), *, variance: ArrayLike | float, length: Scalar, ndim: int
) -> ParameterSpace:
    """Return the space of models shaped like `model`, which is its start.

    Parameters
    ----------
    model : any model. A term of a `Polynomial` or `Spline` that is 0 stays 0.
    fixed : what to hold: full names ("spherical.range"), structures ("nugget") or fields ("range").
    variance, length : a typical semivariance (one for each variable) and the distance where it is
        reached. They scale the vector, so that a fit does not depend on units.
    ndim : the dimension of the data.

    Examples
    --------
    >>> from krigax import Nugget, Spherical
    >>> parameterize(Nugget(1) + Spherical(7, 300), "nugget", variance=8, length=500, ndim=2).names
    ('spherical.range', 'spherical.sill')
    """
    if not isinstance(model, Covariance):
        raise ValueError(
            f"model must be a covariance model, such as Nugget(1) + Spherical(7, 300): {model!r}"
        )
    model._check(ndim)
    model, size = to_host(cast(model, np.float64)), np.asarray(length, np.float64)[()]
    variance = np.broadcast_to(np.asarray(variance, np.float64), len(model._orders))
    variance = np.where(variance > 0, variance, 1.0)
    limits: dict[str, Limits] = {}
    every = _read(model, None, variance, size, ndim, limits)
    held = _held(list(every), fixed)
    absent = {name for name, (v, _) in every.items() if re.search(r"\.c\d$", name) and v == 0}
    free = tuple(name for name in every if name not in held | absent)
    found = _read(model, free, variance, size, ndim, limits)
    start = np.concatenate([np.zeros(0), *(np.ravel(t.inverse(v)) for v, t in found.values())])
    names = tuple(entry for name, (v, _) in found.items() for entry in _entry_names(name, v))
    return ParameterSpace(model, variance, size, start, free, names, ndim, limits)


def _read(
    model: Covariance,
    free: tuple[str, ...] | None,
    variance: Float[Array, " v"],
    length: Scalar,
    ndim: int,
    limits: dict[str, Limits],
) -> dict[str, tuple[Scalar, Transform]]:
    """Return the value and the transform of each `free` parameter, by name."""
    found = {}

    def note(name: str, value: Scalar, transform: Transform) -> Scalar:
        found[name] = value, transform
        return value

    ParameterVisitor(note, free, length, ndim, limits).rebuild(model, variance)
    return found


def _entry_names(name: str, value: Scalar) -> list[str]:
    """Return a scalar's name, or a name for each entry in the lower triangle of a matrix."""
    if not np.ndim(value):
        return [name]
    return [
        f"{name}[{row},{column}]" for row, column in zip(*np.tril_indices(np.shape(value)[0]), strict=True)
    ]


def _held(names: list[str], fixed: Fixed) -> set[str]:
    """Return the names of the parameters that `fixed` holds."""
    wanted = [fixed] if isinstance(fixed, str) else [] if fixed is None else fixed
    if not isinstance(wanted, Iterable) or isinstance(wanted, dict):
        raise ValueError(f"fixed must be a name or a list of names, their values set in the model: {fixed!r}")
    held: set[str] = set()
    for pattern in wanted:
        matched = {name for name in names if _matches(str(pattern).lower(), name)}
        if not matched:
            raise ValueError(
                f"fixed: the model has no parameter {pattern!r}. Give any of {', '.join(names)}, "
                "or one part of such a name"
            )
        held |= matched
    return held


def _matches(pattern: str, name: str) -> bool:
    """Return whether each dotted word of the pattern is a part of the name, or an alias of one."""
    *owners, field = name.split(".")
    bare = field.partition("[")[0]
    spellings = [{owner, owner.rstrip("0123456789")} for owner in owners] + [
        {field, bare, _ALIASES.get(bare)}
    ]
    return all(any(word in spelling for spelling in spellings) for word in pattern.split("."))
