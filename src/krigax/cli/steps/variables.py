"""Each variable's data with its own drift, search, mean and noise."""

from typing import cast

import krigax as kx
from krigax.base.typing import ArrayLike, Drift
from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.flags.syntax import drift_terms, for_each, number_or_name, numbers
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import read_column
from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.search import Search
from krigax.problem.neighborhoods import DEFAULT_NEIGHBORS
from krigax.problem.options import Neighbors, VariableKeywords
from krigax.problem.samples import Variable

_ELLIPSE_PARTS = ("azimuth", "ratio", "dip", "rake", "vertical_ratio")


def build_variables(
    data: Measurements, flags: Modelling, searching: Searching, stored_drift: Drift | None = None
) -> list[Variable]:
    """Return a `Variable` for each table. Covariates and declustering concern the primary one only."""
    count = len(data.tables)
    noises = [text and number_or_name(text) for text in for_each("--noise", flags.noise, count)]
    means = for_each("--mean", flags.mean, count)
    drifts, searches = drift_for_each(flags, stored_drift, count), search_for_each(searching, count)
    variables = []
    for number, (table, noise) in enumerate(zip(data.tables, noises, strict=True)):
        is_primary = number == data.predict
        weighted = is_primary and data.declustered
        variable = Variable(
            table.coords,
            table.values,
            drift=drifts[number],
            neighbors=searches[number],
            mean=means[number],
            covariates=data.covariates_at_data() if is_primary else None,
            noise=read_column(table, noise, data.notes) if isinstance(noise, str) else noise,
            censored=table.censored,
            times=table._times,
            weights=kx.decluster(table.coords, table.values, geographic=table.geographic)
            if weighted
            else None,
        )
        variables.append(variable)
    return variables


def keywords_of(variable: Variable) -> VariableKeywords:
    """Return what a variable states as keywords, for a call that takes one variable."""
    keywords: VariableKeywords = {
        "drift": variable.drift,
        "neighbors": variable.neighbors,
        "mean": variable.mean,
        "covariates": variable.covariates,
        "noise": variable.noise,
        "censored": cast("ArrayLike | None", variable.censored),
        "weights": variable.weights,
    }
    return keywords if variable.times is None else keywords | {"times": variable.times}


def drift_for_each(flags: Modelling, stored: Drift | None, count: int) -> list[Drift | None]:
    """Return the drift of each of `count` variables. Without --drift, it is the model file's `stored` one."""
    return [stored if text is None else drift_terms(text) for text in for_each("--drift", flags.drift, count)]


def search_for_each(flags: Searching, count: int) -> list[Neighbors | None]:
    """Return the `neighbors` of each of `count` variables."""
    neighbors = for_each("--neighbors", flags.neighbors, count)
    min_counts = for_each("--min-neighbors", flags.min_neighbors, count)
    radii = for_each("--radius", flags.radius, count)
    return [_search(flags, *limits) for limits in zip(neighbors, min_counts, radii, strict=True)]


def _search(
    flags: Searching, text: str | None, min_count: int | None, radius: float | None
) -> Neighbors | None:
    """Return a `Search`, or only a count or "all" if --neighbors is the one flag that was given."""
    if text is not None and text != "all" and not (text.isdecimal() and int(text)):
        raise ValueError(f"--neighbors takes a positive count or 'all', not {text!r}")
    max_count = None if text in (None, "all") else int(str(text))
    if flags == Searching(neighbors=flags.neighbors):
        return "all" if text == "all" else max_count
    if text is None and radius is None and flags.per_sector is None:
        max_count = max(DEFAULT_NEIGHBORS, min_count or 0)
    return Search(
        max_count,
        1 if min_count is None else min_count,
        radius,
        flags.sectors,
        _ellipse(flags.search_ellipse),
        per_sector=flags.per_sector,
        expand=flags.expand_search,
    )


def _ellipse(text: str | None) -> Anisotropy | None:
    if text is None:
        return None
    parts = numbers("--search-ellipse", text)
    if len(parts) not in (2, 5):
        raise ValueError("--search-ellipse takes AZIMUTH,RATIO, or AZIMUTH,RATIO,DIP,RAKE,VERTICAL_RATIO")
    return Anisotropy(**dict(zip(_ELLIPSE_PARTS, parts, strict=False)))
