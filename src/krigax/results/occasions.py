"""One time of a result in time, and the visits that belong to it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from krigax.base.messages import Message, Option
from krigax.base.times import TimesLike, as_dates, read_times, time_labels
from krigax.results.provenance import Provenance


class Occasion(NamedTuple):
    """A result that is not in time has one occasion, with all its data and no words."""

    step: int  # among the result's times
    rows: Bool[np.ndarray, " n"]  # of the data to post
    label: str = ""
    words: str = ""


def occasion_of(provenance: Provenance, time: TimesLike | None, known: Bool[np.ndarray, " n"]) -> Occasion:
    """Return the occasion of one of the result's times, or of its last.

    Its data are each site's visit nearest that time, if it is within half the usual step between visits.
    """
    frame, visits = provenance.frame, provenance.times
    if frame.times is None or visits is None or provenance.coords is None:
        if time is not None:
            raise ValueError(Message(Option("time"), " picks one of a result's times, and this one has none"))
        return Occasion(0, known)
    times, is_dated = np.ravel(frame.times), frame.time_kind == "dates"
    labels = time_labels(as_dates(times) if is_dated else times)
    wanted = times.max() if time is None else np.asarray(read_times("time", time).values)
    if wanted.ndim or not (found := np.flatnonzero(np.abs(times - wanted) < 1e-6)).size:
        raise ValueError(
            Message(
                Option("time"), f" must be one of the result's times, such as {labels[0]} or {labels[-1]}"
            )
        )
    site = np.unique(provenance.coords, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((visits, site))
    steps = np.diff(visits[order])[np.diff(site[order]) == 0]
    reach = float(np.median(steps[steps > 0])) / 2 if (steps > 0).any() else 0.0
    offsets = np.where(known, np.abs(visits - times[found[0]]), np.inf)
    nearest = np.full(site.max() + 1, np.inf)
    np.minimum.at(nearest, site, offsets)
    words = f"Each site shows its nearest visit within {reach:.3g}{' days' * is_dated}."
    return Occasion(int(found[0]), (offsets <= reach) & (offsets == nearest[site]), labels[found[0]], words)
