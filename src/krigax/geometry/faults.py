"""A function of place that steps across a polyline and is smooth everywhere else.

It is the potential of a double layer: the angle that each piece of the line subtends, weighted by the size of
the step there. For a straight line with two tips, that is the potential of flow round a slit.
"""

from itertools import pairwise
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from krigax.base.arrays import added, namespace
from krigax.base.elementary import vector_log
from krigax.base.typing import Array

# The ends of a line at which its step dies away. Past any other end, the fault is taken to run on.
Tips: TypeAlias = Literal["both", "first", "last", "neither"]

_PIECES = 16
# Where a fault runs on past its line, the step is spread over about this angle to either side, in radians.
_FAN = 0.2
# The line is moved by this share of its length, so that all the points on it fall to the same side.
_NUDGE = np.array([0.8e-9, 0.5e-9])


def step_profile(line: Float[np.ndarray, "n 2"], tips: Tips) -> Float[np.ndarray, "k 3"]:
    """Return points along the line, each as x, y and the size of the step there, which is at most 1.

    Toward a tip the step shrinks as the root of the distance, so the points are closer there.
    """
    along = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())
    first, last = {"both": (-1, 1), "first": (-1, 0), "last": (0, 1), "neither": (0, 0)}[tips]
    shares = along / along[-1]
    if first != last:
        inner = np.sin(np.linspace(first, last, _PIECES + 1)[1:-1] * np.pi / 2)
        shares = np.sort(np.append(shares, (inner - first) / (last - first)))
    points = np.column_stack([np.interp(shares, along / along[-1], axis) for axis in line.T])
    return np.column_stack([points + along[-1] * _NUDGE, np.sqrt(1 - (first + (last - first) * shares) ** 2)])


def step_function(profile: Float[Array, "k 3"], tips: Tips, x: Array, y: Array) -> Array:
    """Return the function at these points. It is higher to the left of the line, seen along its vertices."""

    def add(total: jax.Array, piece: tuple[Array, Array]) -> tuple[jax.Array, None]:
        return total + _weighted_angle(*piece, x, y), None

    if namespace(profile, x, y) is np:
        total = added(_weighted_angle(*piece, x, y) for piece in pairwise(profile))
    else:
        # A loop also keeps XLA from working this out again for each pair of sites.
        total = lax.scan(add, jnp.zeros_like(x), (profile[:-1], profile[1:]))[0]
    middle = profile.mean(axis=0)
    if tips in ("first", "neither"):
        total += _angle_beyond(profile[-1], middle, x, y)
    if tips in ("last", "neither"):
        total -= _angle_beyond(profile[0], middle, x, y)
    return total / (2 * np.pi)


def _weighted_angle(start: Float[Array, " 3"], end: Float[Array, " 3"], x: Array, y: Array) -> Array:
    """Return the integral of the step, which is linear along a piece, over the angle that it subtends."""
    ax, ay, bx, by = x - start[0], y - start[1], x - end[0], y - end[1]
    xp, (dx, dy, rise) = namespace(ax, ay), end - start
    squared, floor = dx * dx + dy * dy, jnp.finfo(x.dtype).tiny ** 0.25
    slope, across = xp.where(squared > 0, rise / (squared + floor), 0), ax * by - ay * bx
    angle = _angle(across, ax * bx + ay * by)
    ratio = (bx * bx + by * by + floor) / (ax * ax + ay * ay + floor)
    spread = (np.log(ratio) if xp is np else vector_log(ratio)) / 2
    return (start[2] + slope * (ax * dx + ay * dy)) * angle + slope * across * spread


def _angle_beyond(end: Float[Array, " 3"], middle: Float[Array, " 3"], x: Array, y: Array) -> Array:
    """Return the angle that a ray from the line's end subtends, with its step smoothed into a fan."""
    dx, dy, _ = end - middle
    turn = _angle(dx * (y - end[1]) - dy * (x - end[0]), dx * (x - end[0]) + dy * (y - end[1]))
    return np.pi * namespace(turn).tanh(turn / _FAN) - turn


def _angle(across: Array, along: Array) -> Array:
    """Return the angle of a vector. That of a zero vector is 0, and so is its derivative."""
    xp = namespace(across, along)
    return xp.arctan2(across, xp.where((across == 0) & (along == 0), 1, along))
