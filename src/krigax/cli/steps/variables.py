"""Each variable's data with its own drift, search, mean and noise."""

from krigax.base.typing import Drift
from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.flags.syntax import drift_terms, for_each, number_or_name, numbers
from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.search import Search
from krigax.problem.neighborhoods import DEFAULT_NEIGHBORS
from krigax.problem.options import Neighbors
from krigax.problem.samples import Variable
from krigax.surveys.measurements import Measurements

_ELLIPSE = ("azimuth", "ratio", "dip", "rake", "vertical_ratio")


def build_variables(
    data: Measurements, flags: Modelling, searching: Searching, stored_drift: Drift | None = None
) -> list[Variable]:
    count = len(data.tables)
    noises = [own and number_or_name(own) for own in for_each("--noise", flags.noise, count)]
    means = for_each("--mean", flags.mean, count)
    stated = zip(drifts(flags, stored_drift, count), searches(searching, count), means, noises, strict=True)
    return [data.variable(number, *own) for number, own in enumerate(stated)]


def drifts(flags: Modelling, stored: Drift | None, count: int) -> list[Drift | None]:
    """`stored`, a model file's, stands in for a --drift that is not given."""
    return [stored if text is None else drift_terms(text) for text in for_each("--drift", flags.drift, count)]


def searches(flags: Searching, count: int) -> list[Neighbors | None]:
    own = (
        for_each("--neighbors", flags.neighbors, count),
        for_each("--min-neighbors", flags.min_neighbors, count),
        for_each("--radius", flags.radius, count),
    )
    return [_search(flags, *limits) for limits in zip(*own, strict=True)]


def _search(flags: Searching, text: str | None, least: int | None, radius: float | None) -> Neighbors | None:
    if text is not None and text != "all" and not (text.isdecimal() and int(text)):
        raise ValueError(f"--neighbors takes a positive count or 'all', not {text!r}")
    most = None if text in (None, "all") else int(str(text))
    if flags == Searching(neighbors=flags.neighbors):
        return "all" if text == "all" else most
    if text is None and radius is None and flags.per_sector is None:
        most = max(DEFAULT_NEIGHBORS, least or 0)
    return Search(
        most,
        1 if least is None else least,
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
    return Anisotropy(**dict(zip(_ELLIPSE, parts, strict=False)))
