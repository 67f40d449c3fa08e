"""The section on trends, for data in time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from scipy import stats

from krigax.base.times import YEAR, as_dates
from krigax.plot.canvas import colour_bar, frame_map, marker_area
from krigax.plot.time import plot_course
from krigax.report.blocks import Block, Figures, Heading, Picture, Section, Table, number, percent
from krigax.report.draws import Draws
from krigax.report.pictures import inches_for, picture
from krigax.report.subject import Subject

_LEAST_VISITS, _MOST_VISITS, _MOST_SITES = 4, 1000, 100


class Series(NamedTuple):
    """The visits to one site. The times are in years if they were dates."""

    row: int  # its first in the data
    times: np.ndarray
    values: np.ndarray
    censoring: np.ndarray


def trend_section(subject: Subject, draws: Sequence[Draws]) -> Section | None:
    """Return the section on the trend of the map and of each site, or None if the data are not in time."""
    blocks: list[Block] = []
    if subject.options.field_dates is not None:
        years = (subject.options.field_dates - np.datetime64(0, "D")) / np.timedelta64(1, "D") / YEAR
        sides = np.zeros_like(subject.values) if subject.about.censoring is None else subject.about.censoring
        known = ~np.isnan(subject.values)
        blocks += _site_blocks(
            subject,
            [Series(row, years[at], subject.values[row, at], sides[row, at]) for row, at in enumerate(known)],
        )
    elif subject.about.times is not None:
        for place, field in enumerate(subject.shown):
            blocks += [Heading(field.name)] if len(subject.names) > 1 else []
            if draws and (lines := mean_trend(subject, draws[place])):
                blocks += [*lines, Figures(_pictures(subject, draws[place]))]
            blocks += _site_blocks(subject, list(_series_of(subject, field.values, field.censoring)))
    return Section("trends", "Trends", blocks) if blocks else None


def mean_trend(subject: Subject, draws: Draws) -> list[str]:
    """Return a sentence on the trend of the mean over the map, if it has several times."""
    if draws.failure or draws.times is None or len(draws.times) < 2:
        return []
    slopes = _slope_weights(subject, draws.times) @ _means(draws)
    low, middle, high = map(number, np.quantile(slopes, [0.025, 0.5, 0.975]))
    return [
        f"From {draws.labels[0]} to {draws.labels[-1]}, the mean of {draws.field.name} over the map changed "
        f"by {middle} {_per_time(subject)}, with a 95 % interval of {low} to {high}. It rose in "
        f"{percent((slopes > 0).mean())} of the simulated histories."
    ]


def _means(draws: Draws) -> np.ndarray:
    """Return the mean over the map, at each time of each realization."""
    return draws.weights @ draws.values / draws.weights.sum()


def _per_time(subject: Subject) -> str:
    return "a unit of time" if subject.about.frame.time_kind == "numbers" else "a year"


def _in_years(subject: Subject, times: np.ndarray) -> np.ndarray:
    return times / YEAR if subject.about.frame.time_kind == "dates" else times


def _slope_weights(subject: Subject, times: np.ndarray) -> np.ndarray:
    """Return the weights of the values at these times in their least-squares slope."""
    offsets = _in_years(subject, times - times.mean())
    return offsets / (offsets @ offsets)


def _pictures(subject: Subject, draws: Draws) -> list[Picture]:
    """Return the course of the mean over the map, and the map of the slope of the estimates."""
    assert draws.times is not None and subject.times is not None
    field, is_dated = draws.field, subject.about.frame.time_kind == "dates"
    course = partial(
        plot_course, as_dates(draws.times) if is_dated else draws.times, _means(draws).T, field.name
    )
    layer = field.layers[field.leading].drop_duplicates("time")
    x, y = layer["x"].to_numpy(), layer["y"].to_numpy()
    sites = np.unique(subject.coords[~np.isnan(field.values)], axis=0)

    def slopes(ax: Axes) -> None:
        assert subject.times is not None
        slope = layer.transpose("y", "x", "time").to_numpy() @ _slope_weights(subject, subject.times)
        mesh = ax.pcolormesh(x, y, slope, norm=CenteredNorm(), cmap="RdBu_r", shading="nearest")
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        ax.scatter(sites[:, 0], sites[:, 1], marker_area(len(sites)) / 4, "black", linewidths=0)
        frame_map(ax, subject.about.geographic)
        colour_bar(ax, mesh, f"change of {field.name} in {_per_time(subject)}")

    return [
        picture("The mean over the map, with its 95 % interval.", course),
        picture(
            f"The straight-line trend of the {field.leading} at each place. Dots are the sites.",
            slopes,
            inches_for(x, y),
        ),
    ]


def _series_of(subject: Subject, values: np.ndarray, censoring: np.ndarray) -> Iterator[Series]:
    assert subject.about.times is not None
    rows = np.flatnonzero(~np.isnan(values))
    site = np.unique(subject.coords[rows], axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(site, kind="stable")
    for visits in sorted(np.split(rows[order], np.flatnonzero(np.diff(site[order])) + 1), key=min):
        yield Series(
            visits[0], _in_years(subject, subject.about.times[visits]), values[visits], censoring[visits]
        )


def _site_blocks(subject: Subject, sites: Sequence[Series]) -> list[Block]:
    """Return the table of each site's own trend, with the words that explain it."""
    enough = [series for series in sites if len(np.unique(series.times)) >= _LEAST_VISITS]
    if not enough:
        return [f"No site has the {_LEAST_VISITS} visits that a trend of its own needs."]
    rows = [
        [
            str(subject.site_names[series.row]) or ", ".join(f"{x:.10g}" for x in subject.coords[series.row]),
            f"{len(series.times):,}",
            *site_trend(series),
        ]
        for series in enough[:_MOST_SITES]
    ]
    caption = "The trend at each site" + f": the first {len(rows)} of {len(enough):,}" * (
        len(rows) < len(enough)
    )
    return [
        "Each site's own measurements were also tested, with no use of the map. The slope is Theil and "
        "Sen's. The trend is named where the Mann-Kendall test gives p under 0.05, which about 1 site in 20 "
        "does by chance, and more if the values follow the seasons or drift slowly. A site with "
        "non-detects gets no slope, and its values under its highest limit count as tied.",
        Table(
            caption,
            ["site", "visits", f"change in {_per_time(subject)}", "95 % from", "to", "p", "trend"],
            rows,
        ),
    ]


def site_trend(series: Series) -> list[str]:
    """Return a site's slope, the ends of its interval, the test's p and its verdict, as text."""
    # The slope takes every pair of visits, so a logger's record is thinned.
    kept = np.argsort(series.times, kind="stable")[:: -(-len(series.times) // _MOST_VISITS)]
    times, values, sides = series.times[kept], series.values[kept], series.censoring[kept]
    floor, ceiling = values[sides < 0].max(initial=-np.inf), values[sides > 0].min(initial=np.inf)
    values = np.where(
        (sides < 0) | (values < floor), -np.inf, np.where((sides > 0) | (values > ceiling), np.inf, values)
    )
    if (values == values[0]).all():
        return ["–", "–", "–", "–", "no variation"]
    tau, p = stats.kendalltau(times, stats.rankdata(values))
    slope, _, low, high = (np.nan,) * 4 if sides.any() else stats.theilslopes(values, times)
    verdict = "none shown" if p >= 0.05 else "rising" if tau > 0 else "falling"
    return [*map(number, (slope, low, high)), "<0.001" if p < 0.001 else f"{p:.3f}", verdict]
