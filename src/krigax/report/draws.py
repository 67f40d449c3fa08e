"""The realizations behind a report's areas, totals and trends."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from krigax.geometry.cells import cell_measures
from krigax.geometry.grid import Grid
from krigax.io.crs import ground_share
from krigax.report.subject import Field, Subject

REALIZATIONS, MOST_POINTS, MOST_TIMES = 200, 10_000, 12


@dataclass(frozen=True)
class Draws:
    """Realizations of one field at evenly spaced nodes. If there are none, `failure` says why."""

    field: Field
    values: Float[np.ndarray, "times nodes size"]
    weights: Float[np.ndarray, " nodes"]  # the ground that each node stands for
    times: np.ndarray | None
    labels: list[str]  # of the times; one empty label if there are none
    failure: str = ""


def draws_of(subject: Subject) -> list[Draws]:
    """Return the draws of each field that is shown, or none if the page has no use for them."""
    places, times = subject.about.places, subject.times
    if not isinstance(places, Grid) or not (subject.levels or (times is not None and len(times) > 1)):
        return []
    if times is not None:
        times = times[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int))]
    return [_draws(subject, field, places, times) for field in subject.shown]


def _draws(subject: Subject, field: Field, grid: Grid, times: np.ndarray | None) -> Draws:
    labels, about = [""] if times is None else subject.time_labels(times), subject.about
    mapped = ~np.isnan(field.layers["estimate"].to_numpy().reshape(*grid.shape, -1)).any(axis=-1)
    if not mapped.any() or field.model is None:
        return Draws(field, np.empty(0), np.empty(0), times, labels, "the map has no estimate")
    rows = _spread_rows(mapped, MOST_POINTS // len(labels))
    try:
        values = subject.call.simulate(field.index, field.model, about, rows, times, REALIZATIONS)
    except ValueError as error:
        return Draws(field, np.empty(0), np.empty(0), times, labels, str(error))
    measures = cell_measures(grid, about.geographic).ravel()
    weights = measures[rows] * measures[mapped.ravel()].sum() / measures[rows].sum()
    if about.frame.crs:
        weights = weights * ground_share(grid.points(rows), about.frame.crs)
    return Draws(field, values, weights, times, labels)


def _spread_rows(mapped: np.ndarray, most: int) -> Int[np.ndarray, " rows"]:
    """Return the mapped nodes, or if they are too many, those of a coarser grid."""
    index, steps = np.nonzero(mapped), np.ones(mapped.ndim, int)
    while True:
        on_axes = [
            (along - along[len(along) // 2]) % step == 0 for along, step in zip(index, steps, strict=True)
        ]
        if np.count_nonzero(kept := np.logical_and.reduce(on_axes)) <= most:
            return np.flatnonzero(mapped)[kept]
        finest = np.argmax(mapped.shape / steps)
        steps[finest] += 1 + steps[finest] // 4
