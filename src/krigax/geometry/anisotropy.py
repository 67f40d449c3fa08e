"""Geometric anisotropy, with GSLIB's angles."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, certainly, concrete, namespace, parameter
from krigax.base.typing import Array, ScalarLike

# One array for each coordinate: a trailing axis of length 2 or 3 would defeat vectorisation.
Vector = Sequence[Array]


class Anisotropy(eqx.Module):
    """An ellipse or ellipsoid: ranges are stated along its major axis.

    Parameters
    ----------
    azimuth : degrees clockwise from north to the major axis.
    ratio : minor range over major range.
    dip : degrees of the major axis above the horizontal (3-D).
    vertical_ratio : range on the third axis over major range (3-D).
    rake : degrees of rotation about the major axis, GSLIB's third angle (3-D).
    """

    azimuth: Float[Array, ""]
    ratio: Float[Array, ""]
    dip: Float[Array, ""]
    vertical_ratio: Float[Array, ""]
    rake: Float[Array, ""]

    def __init__(
        self,
        azimuth: ScalarLike = 0,
        ratio: ScalarLike = 1,
        *,
        dip: ScalarLike = 0,
        vertical_ratio: ScalarLike = 1,
        rake: ScalarLike = 0,
    ) -> None:
        self.azimuth = parameter("azimuth", azimuth)
        self.ratio = parameter("ratio", ratio)
        self.dip = parameter("dip", dip)
        self.vertical_ratio = parameter("vertical_ratio", vertical_ratio)
        self.rake = parameter("rake", rake)
        check_anisotropy(self, 3)

    def __repr__(self) -> str:
        return f"Anisotropy({', '.join(f'{k}={v}' for k, v in stated_angles(self).items())})"


_DEFAULTS_3D = {"dip": 0, "vertical_ratio": 1, "rake": 0}


def stated_angles(anisotropy: Anisotropy) -> dict[str, Array]:
    """The azimuth and ratio, and whichever 3-D parameters are in use."""
    in_3d = {name: getattr(anisotropy, name) for name in _DEFAULTS_3D}
    used = {k: v for k, v in in_3d.items() if not certainly(v == _DEFAULTS_3D[k])}
    return {"azimuth": anisotropy.azimuth, "ratio": anisotropy.ratio, **used}


def check_anisotropy(anisotropy: Anisotropy | None, ndim: int) -> None:
    if anisotropy is None:
        return
    if not isinstance(anisotropy, Anisotropy):
        raise ValueError(f"anisotropy must be a krigax.Anisotropy, not {anisotropy!r}")
    if ndim not in (2, 3):
        raise ValueError("anisotropy needs 2-D or 3-D coordinates")
    for name, value in stated_angles(anisotropy).items():
        if concrete(value) is None:
            continue
        if name.endswith("ratio") and not value > 0:
            raise ValueError(f"anisotropy {name} must be positive (minor over major range), not {value}")
        if ndim == 2 and name in _DEFAULTS_3D:
            raise ValueError(f"anisotropy {name} needs 3-D coordinates")


def to_isotropic(anisotropy: Anisotropy | None, lag: Vector) -> Vector:
    """Components along the major, minor and third axes, stretched so that the ellipsoid is a sphere."""
    if anisotropy is None:
        return lag
    xp = np if all(isinstance(a, np.ndarray | np.generic) for a in (*lag, anisotropy.azimuth)) else jnp
    xp = namespace(anisotropy) if xp is np else jnp

    def rotate(degrees: Float[Array, ""], first: Array, second: Array) -> tuple[Array, Array]:
        cos, sin = xp.cos(xp.radians(degrees)), xp.sin(xp.radians(degrees))
        return cos * first + sin * second, cos * second - sin * first

    major, minor = rotate(90 - anisotropy.azimuth, lag[0], lag[1])
    if len(lag) == 2:
        return major, minor * (1 / anisotropy.ratio)
    major, third = rotate(anisotropy.dip, major, lag[2])
    minor, third = rotate(anisotropy.rake, minor, third)
    return major, minor * (1 / anisotropy.ratio), third * (1 / anisotropy.vertical_ratio)


def squared_length(lag: Vector) -> Array:
    return added(component * component for component in lag)


def has_anisotropy(model: eqx.Module | None) -> bool:
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Anisotropy))
    return any(isinstance(node, Anisotropy) for node in nodes)
