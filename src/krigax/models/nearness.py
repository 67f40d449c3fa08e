"""How a model measures nearness along axes that may have different units."""

from functools import reduce
from itertools import product
from operator import mul
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import constant, namespace
from krigax.base.typing import Array, Scalar
from krigax.geometry.anisotropy import Vector, has_anisotropy
from krigax.models.automatic import MixedMatern, scales_in_range
from krigax.models.bounded import Nugget
from krigax.models.joint import Coregionalization
from krigax.models.matern import Matern
from krigax.models.model import Model, On, Product, Structure, Weighted
from krigax.models.periodic import Periodic
from krigax.models.space_time import Gneiting, Metric, Preset

# No axis counts for less than this share of the one that counts most, or all its data would tie.
_LEAST_SHARE = 1e-3
# The ranges that the data span along the axes of a nugget, which sets any two stations far apart.
_APART = 1e5


class Factor(NamedTuple):
    """A structure that is made of no others, and what it sees of the lag."""

    structure: Structure
    axes: tuple[int, ...]
    speeds: tuple[Scalar, ...]  # that the lag along each of those axes is multiplied by

    @property
    def inverse_ranges(self) -> list[Scalar]:
        """1 over about the distance, along each of the axes, at which the correlation dies out."""
        part, count = self.structure, len(self.axes)
        named = part.parameters
        ranges: tuple[Scalar, ...] | Scalar | None = getattr(part, "range", None)
        if isinstance(part, Gneiting):
            ranges = (3 * part.scale,) * (count - 1) + (10 * part.time_scale,)
        elif isinstance(part, Periodic):
            ranges = tuple(period / 2 for period, _ in part._by_axis(count))
        elif ranges is None:
            multiple = scales_in_range(part.smoothness) if isinstance(part, Matern | MixedMatern) else 3
            ranges = jax.tree.map(lambda scale: multiple * scale, named.get("scale", 1.0))
        assert ranges is not None
        each = ranges if isinstance(ranges, tuple) else (ranges,) * count
        return [speed / length for speed, length in zip(self.speeds, each, strict=True)]


class Term(NamedTuple):
    """A product of factors: one term of a model once its products of sums are multiplied out."""

    model: Structure  # of all the axes
    factors: tuple[Factor, ...]
    weight: Scalar = 1.0

    @property
    def variance(self) -> Scalar:
        """The sill; for a term with none, the slope."""
        named = (factor.structure.parameters for factor in self.factors)
        return reduce(mul, (part.get("sill", part.get("slope", 1.0)) for part in named), self.weight)

    @property
    def axes(self) -> set[int]:
        """The axes along which the term varies."""
        return {axis for factor in self.factors for axis in factor.axes}

    @property
    def nugget_axes(self) -> set[int]:
        """The axes along which any lag at all makes the covariance 0."""
        return {
            axis for factor in self.factors if isinstance(factor.structure, Nugget) for axis in factor.axes
        }

    def own_space(self, position: Vector, on_sphere: bool) -> tuple[Array, ...]:
        """Return the positions in a space where the term's correlation falls alike in every direction.

        It lacks the axes along which the term is constant, and a periodic axis is bent into a circle.
        """
        xp, columns = namespace(self.model, position), []
        # On the sphere, three components stand for the two axes of the map.
        of_axis = [position[:3], position[:3], *zip(position[3:])] if on_sphere else list(zip(position))
        for factor in self.factors:
            for axis, inverse in zip(factor.axes, factor.inverse_ranges, strict=True):
                for x in () if on_sphere and axis == 1 and 0 in factor.axes else of_axis[axis]:
                    if isinstance(factor.structure, Nugget):
                        columns.append(x * _APART / xp.where(xp.ptp(x) > 0, xp.ptp(x), 1))
                    elif isinstance(factor.structure, Periodic):
                        turn = x * inverse * np.pi
                        # A whole period's rounding error must not make two nodes nearly, but not quite, one.
                        columns += [xp.round(wave(turn), 9) / 2 for wave in (xp.cos, xp.sin)]
                    else:
                        columns.append(x * inverse)
        return tuple(columns)

    def inverse_ranges(self, ndim: int) -> list[Scalar]:
        """Return 1 over the range along each axis, leaving nuggets aside."""
        total: list[Scalar] = [0.0] * ndim
        for factor in self.factors:
            if not isinstance(factor.structure, Nugget):
                for axis, inverse in zip(factor.axes, factor.inverse_ranges, strict=True):
                    total[axis] = total[axis] + inverse
        return total


def terms_of(model: Model, ndim: int) -> list[Term]:
    """Return the terms whose sum is the model, for this many axes."""
    return [term for part in model.structures for term in _terms(part, ndim)]


def _terms(part: Structure, ndim: int) -> list[Term]:
    if isinstance(part, Preset):
        return terms_of(part._written_out(ndim), ndim)
    if isinstance(part, Weighted):
        inner = _terms(part.model, ndim)
        return [Term(Weighted(t.model, part.weight), t.factors, t.weight * part.weight) for t in inner]
    if isinstance(part, Product):
        return [
            Term(
                Product([term.model for term in chosen]),
                tuple(factor for term in chosen for factor in term.factors),
                reduce(mul, (term.weight for term in chosen)),
            )
            for chosen in product(*(terms_of(factor, ndim) for factor in part.factors))
        ]
    if isinstance(part, On):

        def placed(factor: Factor) -> Factor:
            return factor._replace(axes=tuple(part.axes[axis] for axis in factor.axes))

        inner = _terms(part.model, len(part.axes))
        return [Term(On(t.model, part.axes), tuple(map(placed, t.factors)), t.weight) for t in inner]
    if isinstance(part, Metric):

        def hastened(factor: Factor) -> Factor:
            pairs = zip(factor.axes, factor.speeds, strict=True)
            return factor._replace(speeds=tuple(s * part.speed if a == ndim - 1 else s for a, s in pairs))

        inner = terms_of(part.joint, ndim)
        return [Term(Metric(t.model, part.speed), tuple(map(hastened, t.factors)), t.weight) for t in inner]
    return [Term(part, (Factor(part, tuple(range(ndim)), (1.0,) * ndim),))]


def _structures_in(model: PyTree) -> list[Structure]:
    """Return the terms of any model, or of all its members."""
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Structure))
    return [node for node in nodes if isinstance(node, Structure)]


def treats_axes_apart(model: PyTree) -> bool:
    """Return whether any term has its own axes, or a scale for each."""
    return any(part._axes for part in _structures_in(model))


def needs_directions(model: PyTree, ndim: int) -> bool:
    """Return whether the model tells east from north, so that a distance on the sphere is not enough."""

    def is_directed(factor: Factor) -> bool:
        on_map = {0, 1} & set(factor.axes)
        by_axis = isinstance(factor.structure, Periodic) or bool(factor.structure._lengths)
        return len(on_map) == 1 or (bool(on_map) and by_axis)

    terms = (term for part in _structures_in(model) for term in _terms(part, ndim))
    return has_anisotropy(model) or any(is_directed(factor) for term in terms for factor in term.factors)


def has_station_terms(model: PyTree, ndim: int) -> bool:
    """Return whether part of the variation stays with a place for all time, or is a station's own.

    The last axis is time.
    """
    terms = (term for part in _structures_in(model) for term in _terms(part, ndim))
    return any(
        ndim - 1 not in term.axes or (0 in term.nugget_axes and ndim - 1 not in term.nugget_axes)
        for term in terms
    )


def stretch_of(model: PyTree, extent: Float[Array, " d"], timed: bool = False) -> Float[Array, " d"]:
    """Return what each axis is multiplied by so that equal lags are about equally correlated.

    That is in proportion to the slope of the variogram along the axis, and 1 for the first. `extent` is that
    of the data. If the last axis is time, only the terms that vary in both space and time count, where
    there are any.
    """
    model, ndim = constant(model), len(extent)
    parts = _structures_in(model.structures if isinstance(model, Coregionalization) else model)
    terms = [term for part in parts for term in _terms(part, ndim) if not term.nugget_axes]
    joint = [term for term in terms if timed and {0, ndim - 1} <= term.axes]
    xp = namespace(model, extent)
    slopes = sum(
        (term.variance * xp.asarray(term.inverse_ranges(ndim)) for term in joint or terms), np.zeros(ndim)
    )
    extent = xp.where(extent > 0, extent, 1)
    reach = slopes * extent
    stretch: Array = xp.maximum(reach, xp.where(reach.max() > 0, _LEAST_SHARE * reach.max(), 1)) / extent
    return stretch / stretch[0]
