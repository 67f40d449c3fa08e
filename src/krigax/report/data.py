"""The section on the data: what was read, what was dropped, and what is left."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from krigax.io.source import counted
from krigax.plot.canvas import colour_bar, frame_map, legend_above, literal, mark_limits, marker_area
from krigax.report.blocks import Block, Figures, Heading, Items, Picture, Section, Table, number
from krigax.report.pictures import inches_for, picture, some_of
from krigax.report.subject import Field, Subject

MOST_LISTED, _MOST_LIMITS = 30, 6
_HOW_LIMITS_COUNT = (
    "None was dropped, or replaced by a number such as half its limit. Each was taken as a bound on the true "
    "value (a censored datum), in the map and in any fit of the default model. In cross-validation, it has "
    "an error only if its estimate is beyond the limit."
)


def data_section(subject: Subject) -> Section:
    """Return the section on the data, which begins with the caller's notes."""
    blocks: list[Block] = [Items(subject.options.notes)] if subject.options.notes else []
    blocks += [" ".join(_describe_rows(subject)), _statistics(subject)]
    blocks += [Figures([figure for field in subject.shown for figure in _pictures(subject, field)])]
    if limits := [line for field in subject.shown for line in _describe_limits(field)]:
        blocks += [Heading("Non-detects and other limits"), *limits, _HOW_LIMITS_COUNT]
    return Section("data", "Data", blocks)


def _describe_limits(field: Field) -> list[str]:
    """Return a sentence on the data of a field that are only limits, with the count at each limit."""
    if not field.limits_in_words:
        return []
    parts = []
    for side, sign in ((-1, "<"), (1, ">")):
        limits, counts = np.unique(field.values[field.censoring == side], return_counts=True)
        if len(limits) > _MOST_LIMITS:
            parts += [f"{counts.sum():,} from {sign}{limits[0]:.8g} to {sign}{limits[-1]:.8g}"]
        else:
            parts += [f"{count:,} at {sign}{limit:.8g}" for limit, count in zip(limits, counts, strict=True)]
    return [f"The data of {field.name} include {field.limits_in_words}: {', '.join(parts)}."]


def _describe_rows(subject: Subject) -> list[str]:
    """Return sentences on how many rows were given, dropped and averaged, and on the survey's extent."""
    has_value = ~np.isnan(subject.values).all(axis=1)
    places = subject.coords[has_value]
    spans = (
        f"{axis} runs from {column.min():,.8g} to {column.max():,.8g}"
        for axis, column in zip(subject.axes, places.T, strict=True)
    )
    lines = [f"Kriging was given {counted(len(has_value), 'row')}."]
    if not has_value.all():
        lines += [f"It dropped {np.count_nonzero(~has_value):,} for a missing value or position."]
    sites = len(np.unique(places, axis=0))
    if subject.about.times is not None:
        first, last = subject.time_labels(np.sort(subject.about.times[has_value])[[0, -1]])
        lines += [f"They are visits to {counted(sites, 'site')}, from {first} to {last}."]
    elif sites < len(places):
        lines += [f"They stand at {counted(sites, 'site')}: those at one site were averaged."]
    lines += [f"Across the survey, {'; '.join(spans)}."]
    for index, helper in enumerate(subject.call.variables):
        if index != subject.predicted:
            count = np.count_nonzero(~np.isnan(np.asarray(helper.values, float)))
            lines += [f"Variable {index} helps, with {counted(count, 'measurement')}."]
    return lines


def _statistics(subject: Subject) -> Table:
    """Return the table of each field's summary statistics."""
    count = len(subject.names)
    listed = range(count) if count <= MOST_LISTED else [field.index for field in subject.shown]
    rows = []
    for index in listed:
        known = subject.values[:, index][~np.isnan(subject.values[:, index])]
        figures = ["–"] * 5
        if known.size:
            statistics = known.min(), np.median(known), known.mean(), known.max()
            figures = [
                *(number(statistic, float(np.ptp(known))) for statistic in statistics),
                number(known.std()),
            ]
        rows.append([subject.names[index], f"{known.size:,}", *figures])
    header = "quantity", "count", "least", "median", "mean", "greatest", "standard deviation"
    caption = "The measurements" + ", with each limit counted as a value" * subject.used("censored")
    if len(rows) == 1:
        return Table(caption, ["", rows[0][0]], list(zip(header, rows[0], strict=True))[1:])
    return Table(caption, header, rows)


def _pictures(subject: Subject, field: Field) -> list[Picture]:
    """Return a field's histogram, after a map of its data if it is the only field and not in 1-D."""
    known = ~np.isnan(field.values)
    censoring = field.censoring[known]
    values = (
        field.values[known] if field.log_span is None else np.maximum(field.values[known], field.log_span[0])
    )

    def histogram(ax: Axes) -> None:
        count = int(np.clip(1.5 * np.sqrt(len(values)), 5, 60))
        bins = count if field.log_span is None else np.geomspace(*field.log_span, count + 1).tolist()
        parts = [values[censoring == 0], values[censoring != 0]]
        ax.hist(
            parts,
            bins,
            stacked=True,
            color=["C0", "silver"],
            label=["measured", "a limit"],
            edgecolor="white",
            linewidth=0.5,
        )
        if censoring.any():
            ax.legend(fontsize="small")
        ax.set_xscale("linear" if field.log_span is None else "log")
        ax.set(xlabel=literal(field.name), ylabel="measurements")
        ax.locator_params(axis="y", integer=True)

    pictures = [picture(f"How the values of {field.name} are spread.", histogram, (4.4, 2.6))]
    if subject.coords.shape[1] == 1 or len(subject.shown) > 1 or subject.times is not None:
        return pictures
    marked = some_of(len(values))
    x, y = subject.coords[known][marked].T[:2]

    def sites(ax: Axes) -> None:
        norm = None if field.log_span is None else LogNorm(*field.log_span)
        measured = censoring[marked] == 0
        dots = ax.scatter(
            x[measured], y[measured], marker_area(len(x)), values[marked][measured], norm=norm, linewidths=0
        )
        mark_limits(ax, x, y, censoring[marked])
        legend_above(ax)
        frame_map(ax, subject.about.geographic)
        colour_bar(ax, dots, field.name)

    caption = "The measurements" if len(marked) == len(values) else f"A random {len(marked):,} measurements"
    caption += ", seen from above." if subject.coords.shape[1] == 3 else ", where they were taken."
    return [picture(caption, sites, inches_for(x, y)), *pictures]
