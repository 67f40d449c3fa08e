"""Simulation of classes, such as soil or rock types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from krigax.base.arrays import refuse_traced
from krigax.base.classes import indicators
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike, Column
from krigax.conditioning.sampling import check_size, key_of
from krigax.geometry.grid import Grid
from krigax.io.crs import is_geographic
from krigax.methods.indicators import IndicatorKeywords, krige_indicators
from krigax.models.model import Model
from krigax.problem.targets import MAX_ESTIMATES, Places
from krigax.results.classes import ClassSimulation
from krigax.runtime.progress import tracked
from krigax.runtime.verbs import verb
from krigax.uncertainty.classes import ClassSampler

MAX_CLASS_TARGETS = 5_000_000
_NOT_FOR_CLASSES = ("block", "barriers", "noise", "smoothing", "covariance", "times", "target_times")
_REALIZATIONS_AT_ONCE = 32


@verb
def simulate_classes(
    coords: ArrayLike,
    values: Column,
    targets: Places,
    model: Model | Sequence[Model] | None = None,
    *,
    size: int = 100,
    seed: int | Array = 0,
    **options: Unpack[IndicatorKeywords],
) -> ClassSimulation:
    """Draw equally likely maps of classes that honour the data and their proportions.

    `simulate` does the same when its values are words or a Categorical.

    Parameters
    ----------
    coords, targets : as for `krige`.
    values : (n,) the names or the codes of classes.
    model : one for the indicators of all the classes, or one for each. Left out, each one is fitted.
    size, seed : as for `simulate`.
    **options : those of `krige_indicators`, but for `block`, `barriers`, `noise` and `smoothing`. `mean`
        gives the proportions of the classes, in their ascending order, where they are known.

    Examples
    --------
    >>> from krigax import Spherical
    >>> drawn = simulate_classes([0, 10], ["sand", "clay"], [[0], [5]], Spherical(1, 20), size=3)
    >>> drawn.realizations[0].tolist()
    ['sand', 'sand', 'sand']
    """
    refuse_traced(
        "classes cannot be simulated under jit, vmap or grad", coords, targets, model, seed, options
    )
    for name in _NOT_FOR_CLASSES:
        if (given := options.get(name)) is not None and given is not False:
            raise ValueError(Message("a simulation of classes does not combine with ", Option(name)))
    key, size = [int(word) for word in key_of(seed)], check_size(size, True)
    if isinstance(targets, Grid):
        _refuse_oversize(targets.size, size)
    kriged = krige_indicators(coords, values, targets, None, model, **options)
    provenance, frame, classes = kriged._provenance, kriged._provenance.frame, np.asarray(kriged.classes)
    assert provenance.places is not None and provenance.coords is not None
    points = provenance.places
    if isinstance(points, Grid):
        points = points.points().reshape(*points.shape, -1)
        points = points if frame.labels is None else np.asarray(frame.labels.as_given(points))
    chances = np.asarray(kriged.probabilities, float).reshape(-1, len(classes))
    _refuse_oversize(len(chances), size)
    wanted, known = ~np.isnan(chances[:, 0]), ~np.isnan(indicators(np.asarray(values), classes)[0])
    codes = np.full((len(chances), size), -1, np.int8)
    if wanted.any():
        sampler = ClassSampler.of(
            frame.in_data_system(points.reshape(len(chances), -1)[wanted]),
            chances[wanted],
            frame.in_data_system(provenance.coords[known]),
            kriged.models,
            is_geographic(frame.data_crs) if frame.data_crs else provenance.geographic,
        )
        starts = range(0, size, _REALIZATIONS_AT_ONCE)
        for start in tracked(starts, len(starts), options.get("progress")):
            numbers = range(start, min(start + _REALIZATIONS_AT_ONCE, size))
            # Each realization has a stream of its own, so a larger size adds to those of a smaller one.
            uniform = [np.random.default_rng([*key, n]).random(wanted.sum(), np.float32) for n in numbers]
            codes[wanted, start : numbers.stop] = sampler.draw(np.column_stack(uniform))
    return ClassSimulation(
        classes=classes,
        codes=codes.reshape(*kriged.status.shape, size),
        models=kriged.models,
        status=np.asarray(kriged.status),
        _provenance=replace(provenance, options=f"{provenance.options}, size={size}"),
    )


def _refuse_oversize(targets: int, size: int) -> None:
    if targets > MAX_CLASS_TARGETS or targets * size > MAX_ESTIMATES:
        raise ValueError(
            f"{size:,} realizations of classes at {targets:,} targets are past the limits of "
            f"{MAX_CLASS_TARGETS:,} targets and {MAX_ESTIMATES:,} values: use a larger cell or a smaller size"
        )
