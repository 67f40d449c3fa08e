"""What simulation returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add, or_
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import concrete, namespace, whole_number
from krigax.base.checks import as_floats
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.times import YEAR
from krigax.base.typing import Array, ArrayLike, ScalarLike
from krigax.engine.status import Status
from krigax.geometry.cells import cell_measures
from krigax.geometry.grid import Grid
from krigax.io.crs import ground_share
from krigax.models.forecast import Forecast
from krigax.results.kriging import normal_score
from krigax.results.located import Mapped
from krigax.results.provenance import Provenance

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_CLASSES = 64


@dataclass(frozen=True, eq=False)
class Replay:
    """Realizations that are drawn again, a batch at a time, whenever they are needed."""

    batches: Callable[[], Iterator[Float[Array, "*shape batch"]]]
    forecast: Forecast


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation(Mapped):
    """Equally likely maps, and their summaries. Iterating gives one realization at a time. A pytree.

    Attributes
    ----------
    size : the number of realizations.
    status : `Status` flags of each target, as in kriging.
    """

    status: Array
    size: int = field(metadata={"static": True})
    _kept: Array | None = field(repr=False)
    _replay: Replay | None = field(metadata={"static": True}, repr=False)
    _provenance: Provenance = field(repr=False)

    @property
    def realizations(self) -> Float[Array, "*shape size"]:
        """The realizations, shaped like kriging's estimate with a last axis added."""
        if self._kept is None:
            raise ValueError("keep=False keeps no realizations: iterate over the result to see each in turn")
        return self._kept

    def __iter__(self) -> Iterator[Float[Array, "*shape"]]:
        return (batch[..., number] for batch in self._batches() for number in range(batch.shape[-1]))

    def __len__(self) -> int:
        return self.size

    @property
    def mean(self) -> Float[Array, "*shape"]:
        return self._moments[0] if self._kept is None else self._kept.mean(axis=-1)

    @property
    def variance(self) -> Float[Array, "*shape"]:
        """The sample variance of the realizations at each target; 0 for a single one."""
        return self._moments[1] if self._kept is None else self._kept.var(axis=-1, ddof=int(self.size > 1))

    def quantile(self, p: ScalarLike | ArrayLike) -> Float[Array, "*shape"]:
        """Return the value that a share `p` of the realizations lie below; for several, on a last axis."""
        shares = as_floats("p", p)
        for share in shares.ravel():
            normal_score("p", share)
        if self._replay is None:
            xp = namespace(self.realizations)
            found = xp.moveaxis(xp.quantile(self.realizations, shares.ravel(), axis=-1), 0, -1)
        else:
            found = _streamed_quantiles(self._replay, np.ravel(shares))
        return found if shares.ndim else found[..., 0]

    def exceedance(self, level: ScalarLike | ArrayLike) -> Float[Array, "*shape"]:
        """Return the share of the realizations above `level`, which is one number or one for each target."""
        return reduce(add, (_above(batch, level).sum(axis=-1) for batch in self._batches())) / self.size

    def total(self) -> Float[Array, "*fields size"]:
        """Return each realization's integral over the cells of a grid, or its sum over points.

        Cells count by their size on the ground. Targets with no value are left out, with a warning unless
        they are masked. A grid with several times has a total for each.
        """
        return self._integrals(lambda batch: batch)

    def area_above(self, level: ScalarLike | ArrayLike) -> Float[Array, "*fields size"]:
        """Return the length, area or volume of each realization's cells above `level`.

        For points, it is their number.
        """
        return self._integrals(lambda batch: _above(batch, level))

    def trend(self) -> Simulation:
        """Return the least-squares slope through a grid's times, at each node of each realization.

        It is per year if the times are dates. Its `mean` maps the trend, and its `exceedance(0)` the chance
        of a rise.
        """
        provenance, frame = self._provenance, self._provenance.frame
        if not isinstance(provenance.places, Grid) or frame.times is None or not np.ptp(frame.times):
            raise ValueError(Message("a trend needs a Grid, and two or more ", Option("target_times")))
        axis, is_dated = provenance.places.ndim, frame.time_kind == "dates"
        offsets = (frame.times - frame.times.mean()) / (YEAR if is_dated else 1)
        xp, weights = namespace(self._kept), offsets / (offsets @ offsets)
        slopes = [xp.moveaxis(batch, axis, -1) @ weights.astype(batch.dtype) for batch in self._batches()]
        name = f"{provenance.value_name} per {'year' if is_dated else 'unit of time'}"
        return Simulation(
            status=reduce(or_, xp.moveaxis(self.status, axis, 0)),
            size=self.size,
            _kept=xp.concatenate(slopes, axis=-1),
            _replay=None,
            _provenance=replace(provenance, value_name=name, frame=replace(frame, times=None)),
        )

    def _dataset(self) -> "xr.Dataset":
        """Return the mean, variance and status, and the realizations if they were kept."""
        from krigax.io.output.attributes import layer_attributes
        from krigax.results.datasets import to_dataset

        layers = {"estimate": self.mean, "variance": self.variance, "status": self.status}
        dataset = to_dataset(layers, self._provenance).rename(estimate="mean")
        name = self._provenance.value_name
        dataset["mean"].attrs = layer_attributes("mean", name)
        dataset["variance"].attrs["long_name"] = (
            dataset["mean"].attrs["long_name"].replace("mean", "variance", 1)
        )
        if self._kept is not None:
            dims = (*dataset["mean"].dims, "realization")
            labels, kept = self._provenance.frame.labels, np.asarray(self._kept)
            kept = kept if labels is None else np.asarray(labels.as_grid(kept))
            dataset["realizations"] = dims, kept, layer_attributes("realizations", name)
        return dataset

    def plot(
        self, count: int = 4, axes: "np.ndarray | None" = None, *, field: int = 0, z: float | None = None
    ) -> np.ndarray:
        """Draw the first `count` realizations side by side on one scale, and return the axes.

        `field` picks one of several fields, and `z` a level of a 3-D grid. It is of the last time.
        """
        from krigax.plot.simulation import plot_realizations
        from krigax.results.datasets import to_dataset

        shown = zip(range(whole_number("count", count, 1)), self, strict=False)
        layers = {
            f"realization_{number}": self._of_field(drawn, field, self.status.ndim) for number, drawn in shown
        }
        provenance, first = self._provenance, {"estimate": layers["realization_0"], "status": self.status}
        dataset = to_dataset(first | layers, provenance).isel(time=-1, missing_dims="ignore")
        return plot_realizations(dataset, list(layers), axes, provenance.coords, z)

    def plot_total(self, ax: "Axes | None" = None, *, above: float | None = None, field: int = 0) -> "Axes":
        """Draw the distribution of `total`, or of the area `above` a level, with its 95 % interval.

        For a grid with several times, draw its course through them.
        """
        from krigax.plot.simulation import plot_distribution
        from krigax.plot.time import plot_course

        frame = self._provenance.frame
        is_cube = (
            isinstance(self._provenance.places, Grid) and frame.times is not None and frame.times.ndim == 1
        )
        totals = namespace(self._kept).moveaxis(
            self.total() if above is None else self.area_above(above), -1, 0
        )
        totals = self._of_field(totals, field, 1 + is_cube)
        places, name = self._provenance.places, self._provenance.value_name
        measure = ("length", "area", "volume")[places.ndim - 1] if isinstance(places, Grid) else "points"
        label = f"total {name}" if above is None else f"{measure} with {name} > {above:g}"
        if is_cube:
            return plot_course(frame.stated_times, np.asarray(totals), label, ax)
        return plot_distribution(np.asarray(totals), label, ax)

    def _batches(self) -> Iterator[Float[Array, "*shape batch"]]:
        return iter([self.realizations]) if self._replay is None else self._replay.batches()

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and variance, summed as offsets from the first realization so that no digits are lost."""
        origin = first = second = np.zeros(())
        for number, batch in enumerate(self._batches()):
            origin = origin if number else np.array(batch[..., 0], dtype=float)
            offsets = batch - origin[..., None]
            first, second = first + offsets.sum(axis=-1), second + np.einsum("...r,...r", offsets, offsets)
        return origin + first / self.size, np.maximum(second - first**2 / self.size, 0) / max(
            self.size - 1, 1
        )

    def _integrals(self, integrand: Callable[[Array], Array]) -> Float[Array, "*fields size"]:
        """Return the integral of `integrand` over the targets, for each realization."""
        provenance = self._provenance
        places = provenance.places
        if self.status.ndim > (1 if places is None else len(provenance.frame.shape_of(places))):
            raise ValueError("this result is a batch: take totals inside the function that jax.vmap maps")
        warn_of_blanks(self.status)
        measures = np.ones(self.status.shape) if places is None else target_measures(provenance)
        xp = namespace(self._kept)
        parts = (xp.nan_to_num(integrand(batch)) for batch in self._batches())
        return xp.concatenate([xp.tensordot(measures, part, measures.ndim) for part in parts], axis=-1)

    @staticmethod
    def _of_field(array: Array, field: int, ndim: int) -> Array:
        fields = array.shape[-1] if array.ndim > ndim else 1
        if not 0 <= field < fields:
            raise ValueError(f"field={field}, but the result has {fields} field(s)")
        return array[..., field] if array.ndim > ndim else array


def target_measures(provenance: Provenance) -> Float[np.ndarray, "*shape"]:
    """Return the size on the ground of each node's cell, shaped like a result; for points, 1."""
    places, frame = provenance.places, provenance.frame
    assert places is not None
    if not isinstance(places, Grid):
        return np.ones(frame.shape_of(places))
    measures = cell_measures(places, provenance.geographic)
    if frame.crs:
        measures = measures * ground_share(places.points(), frame.crs).reshape(places.shape)
    return measures if frame.labels is None else np.asarray(frame.labels.as_given(measures))


def warn_of_blanks(status: Array) -> None:
    """Warn that totals leave out the targets that are wanted and have no value, if there are any."""
    if (flags := concrete(status)) is None:
        return
    if blank := np.count_nonzero(flags & np.uint8(Status.NO_DATA | Status.NOT_POSITIVE_DEFINITE)):
        wanted = np.count_nonzero(~flags & np.uint8(Status.MASKED))
        warn(
            Message(
                f"the totals and areas leave out the {blank:,} of {wanted:,} targets that have no value; "
                "widen the search, or say which area is meant with ",
                Option("mask"),
            )
        )


def _above(
    batch: Float[Array, "*shape batch"], level: ScalarLike | ArrayLike
) -> Float[Array, "*shape batch"]:
    """Return 1 above the level and 0 elsewhere, with NaN where there is no value."""
    limit = as_floats("level", level)
    xp = namespace(batch, limit)
    excess = batch - xp.broadcast_to(limit, batch.shape[:-1])[..., None]
    return xp.where(xp.isnan(excess), excess, excess > 0)


def _streamed_quantiles(replay: Replay, shares: Float[np.ndarray, " p"]) -> Float[np.ndarray, "*shape p"]:
    """Return quantiles of realizations that are not kept, from a histogram of each target's normal scores.

    Its classes lie between the target's least and greatest score.
    """
    forecast = replay.forecast

    def scores() -> Iterator[np.ndarray]:
        drawn = (values for batch in replay.batches() for values in np.moveaxis(np.asarray(batch), -1, 0))
        return (np.nan_to_num(forecast.score_of(one, tie=0).ravel(), posinf=9, neginf=-9) for one in drawn)

    rows = np.arange(forecast.mean.size)
    low, high = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    for drawn_scores in scores():
        low, high = np.minimum(low, drawn_scores), np.maximum(high, drawn_scores)
    counts, width = np.zeros((len(rows), _CLASSES), np.int32), np.maximum(high - low, 1e-30) / _CLASSES
    for drawn_scores in scores():
        counts[rows, np.minimum((drawn_scores - low) / width, _CLASSES - 1).astype(int)] += 1
    below, found = counts.cumsum(axis=1, dtype=np.int32), []
    for rank in shares * (below[0, -1] - 1) + 0.5:
        at = (below >= rank).argmax(axis=1)
        score = low + width * (at + 1 - (below[rows, at] - rank) / counts[rows, at])
        found.append(forecast.at_score(score.reshape(forecast.mean.shape)))
    return np.stack(found, axis=-1)
