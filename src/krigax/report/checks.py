"""Cross-validating a map's data and model, and the section that reports it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from krigax.base.messages import Message, Option
from krigax.base.notices import collected_notices
from krigax.io.source import counted
from krigax.plot.validation import plot_residual_map, plot_scatter
from krigax.report.blocks import Block, Figures, Heading, Section, Table, number, percent
from krigax.report.pictures import inches_for, picture
from krigax.report.subject import Field, Subject
from krigax.results.validation import CrossValidation

MOST_VALIDATED, _MOST_LISTED = 2_000, 15
_LEAVE_ONE_OUT, _IN_BLOCKS = "one at a time", "in blocks"
_BY_STATION = "a whole site at a time"
_SIGNS = {-1: "<", 0: "", 1: ">"}


@dataclass(frozen=True)
class Check:
    """The cross-validation of one field.

    `trials` are keyed by how the data were hidden. If there are none, `failure` says why.
    """

    field: Field
    trials: dict[str, CrossValidation]
    failure: str = ""

    @property
    def fairest(self) -> CrossValidation:
        """The trial that best represents the map's errors: the one in blocks or by site, if there is one."""
        return list(self.trials.values())[-1]

    @property
    def tested(self) -> np.ndarray:
        """The rows that were cross-validated."""
        return np.flatnonzero(~np.isnan(np.ravel(self.trials[_LEAVE_ONE_OUT].residual)))

    @property
    def suspects(self) -> np.ndarray:
        """The rows of the outliers, the worst first."""
        leave_one_out = self.trials[_LEAVE_ONE_OUT]
        found = np.flatnonzero(leave_one_out.outliers)
        return found[np.argsort(-np.abs(np.ravel(leave_one_out.zscore)[found]), kind="stable")]

    @property
    def error(self) -> float:
        """The root mean square error of the fairest trial."""
        return np.asarray(self.fairest.rmse).item()

    @property
    def coverage(self) -> float:
        """The share of the data that lay within their 95 % intervals in the fairest trial."""
        return np.asarray(self.fairest.coverage).item()


def check(subject: Subject, field: Field) -> Check:
    """Cross-validate a field one datum at a time, and also in blocks if a warning recommends that."""
    validate = partial(subject.call.cross_validate, field=field.index, most=MOST_VALIDATED)
    try:
        with collected_notices() as notices:
            trials = {_LEAVE_ONE_OUT: validate()}
            if subject.times is not None:
                trials[_BY_STATION] = validate(folds="stations")
            elif any(
                Option("folds", "spatial") in notice.parts
                for notice in notices
                if isinstance(notice, Message)
            ):
                trials[_IN_BLOCKS] = validate(folds="spatial")
    except ValueError as error:
        return Check(field, {}, str(error))
    if np.isnan(trials[_LEAVE_ONE_OUT].rmse).all():
        return Check(field, {}, "no measurement has enough others in reach")
    return Check(field, trials)


def verdict(field_check: Check) -> str:
    """Return one sentence that sums up a field's cross-validation."""
    if not field_check.trials:
        return f"It could not be cross-validated: {field_check.failure}."
    return (
        f"Hidden {list(field_check.trials)[-1]} and estimated from the rest, the measurements were missed by "
        f"{number(field_check.error)} (root mean square), against "
        f"{number(np.nanstd(field_check.field.values))} for a guess "
        f"of their mean, and {percent(field_check.coverage)} lay within their 95 % intervals."
    ) + _typical_factor(field_check)


def _typical_factor(field_check: Check) -> str:
    """Return a sentence on the errors as ratios, for skewed data, whose peak decides the mean square."""
    field, estimate = field_check.field, np.ravel(field_check.fairest.estimate)
    rows = (field.censoring == 0) & (field.values > 0) & (estimate > 0)
    if field.log_span is None or not rows.any():
        return ""
    factor = np.exp(np.median(np.abs(np.log(estimate[rows] / field.values[rows]))))
    return f" Half of the detected values were estimated to within a factor of {factor:.2g}."


def cautions_of(subject: Subject, field_check: Check) -> list[str]:
    """Return warnings of narrow intervals, of a map no better than the mean, and of many outliers."""
    if not field_check.trials:
        return []
    name, cautions = field_check.field.name, []
    # The coverage may fall short of 95 % by two standard errors and one more percentage point.
    if field_check.coverage < 0.94 - 2 * np.sqrt(0.95 * 0.05 / len(field_check.tested)):
        cautions += [
            f"The intervals of {name} are too narrow: only {percent(field_check.coverage)} of them held."
        ]
    if _is_no_better_than_mean(field_check):
        cautions += [f"The map of {name} predicts little or no better than the mean of the measurements."]
    by_chance = 0.003 * len(field_check.tested)
    worst = np.nanmax(np.abs(field_check.trials[_LEAVE_ONE_OUT].zscore))
    if len(field_check.suspects) > by_chance + 3 * np.sqrt(by_chance) or worst > 4.5:
        named = ", ".join(filter(None, dict.fromkeys(map(subject.site, field_check.suspects[:3]))))
        named = named and f" ({'worst of all ' * (len(field_check.suspects) > 3)}{named})"
        cautions += [
            f"Of the values of {name}, {len(field_check.suspects):,} disagreed with those nearby{named}: see "
            "the cross-validation."
        ]
    return cautions


def _is_no_better_than_mean(field_check: Check) -> bool:
    """Return whether the errors are as large as the data's spread. Skewed data are judged by logarithms."""
    field, trial = field_check.field, field_check.fairest
    if field.log_span is None:
        return bool(field_check.error >= 0.95 * np.nanstd(field.values) > 0)
    observed, estimate = (
        np.log(np.maximum(np.ravel(part), field.log_span[0])) for part in (trial._nearest, trial.estimate)
    )
    # A lopsided forecast's mean is too high by a steady factor, which says nothing of the map's shape.
    return bool(np.nanstd(observed - estimate) >= 0.95 * np.nanstd(observed))


def validation_section(subject: Subject, checks: list[Check]) -> Section:
    """Return the section on the cross-validation of each field."""
    blocks: list[Block] = [
        "Each measurement was hidden and estimated from the others. The errors show how well the map does "
        "where nothing was measured. An error is the measurement less its estimate."
    ]
    for field_check in checks:
        blocks += [Heading(field_check.field.name)] if len(subject.names) > 1 else []
        blocks += _field_blocks(subject, field_check) if field_check.trials else [verdict(field_check)]
    return Section("validation", "Cross-validation", blocks)


def _field_blocks(subject: Subject, field_check: Check) -> list[Block]:
    """Return the text, tables and figures for one field."""
    blocks: list[Block] = []
    if (measured := np.count_nonzero(~np.isnan(field_check.field.values))) > len(field_check.tested):
        blocks += [f"{len(field_check.tested):,} of the {measured:,} measurements were tested."]
    if _IN_BLOCKS in field_check.trials:
        blocks += [
            "The measurements are much closer to one another than most of the map is to them, so hiding one "
            "at a time flatters it. They were also hidden in blocks, which is the fairer test of the map."
        ]
    if _BY_STATION in field_check.trials:
        blocks += [
            "A single hidden visit is estimated from its own site's history, as a missed visit would be. "
            "Whole sites were also hidden, which is the fairer test of the map between them."
        ]
    return [
        *blocks,
        _scores(field_check),
        _figures(subject, field_check),
        *_outlier_blocks(subject, field_check),
    ]


def _scores(field_check: Check) -> Table:
    """Return the table of scores, with a column for each trial."""
    scores: dict[str, tuple[str, Callable[[float], str]]] = {
        "root mean square error": ("rmse", number),
        "mean absolute error": ("mae", number),
        "mean error (bias)": ("bias", number),
        "squared correlation": ("r2", "{:.2f}".format),
        "within the 95 % interval": ("coverage", percent),
    }
    rows = [
        [label, *(show(np.asarray(getattr(trial, name)).item()) for trial in field_check.trials.values())]
        for label, (name, show) in scores.items()
    ]
    return Table("Scores", ["hidden", *field_check.trials], rows)


def _figures(subject: Subject, field_check: Check) -> Figures:
    """Return the plot of estimates against measurements, and the map of the errors."""
    leave_one_out, rows = field_check.trials[_LEAVE_ONE_OUT], field_check.tested
    observed, estimate, outliers = (
        np.ravel(part)[rows]
        for part in (leave_one_out._nearest, leave_one_out.estimate, leave_one_out.outliers)
    )
    coords = subject.coords[rows]
    floor = None if field_check.field.log_span is None else field_check.field.log_span[0]
    given, censoring = field_check.field.values[rows], field_check.field.censoring[rows]
    scatter = partial(
        plot_scatter, given, estimate, name=field_check.field.name, floor=floor, censoring=censoring
    )
    errors = partial(
        plot_residual_map, coords, observed - estimate, outliers=outliers, geographic=subject.about.geographic
    )
    inches = inches_for(coords[:, 0], coords[:, 1] if coords.shape[1] > 1 else None)
    return Figures(
        [
            picture("Each estimate against the measurement that was hidden.", scatter, (3.6, 3.6)),
            picture("The errors in place: red where the measurement is above its estimate.", errors, inches),
        ]
    )


def _outlier_blocks(subject: Subject, field_check: Check) -> list[Block]:
    """Return a paragraph on the outliers, and a table of the worst."""
    if not len(field_check.suspects):
        return ["No measurement tested is more than 3 standard deviations from its estimate."]
    leave_one_out, listed = field_check.trials[_LEAVE_ONE_OUT], field_check.suspects[:_MOST_LISTED]
    has_names = any(map(subject.site, listed))
    rows = [
        [subject.site(row)] * has_names
        + [
            ", ".join(f"{place:.10g}" for place in subject.coords[row]),
            f"{_SIGNS[int(field_check.field.censoring[row])]}{field_check.field.values[row]:.8g}",
            field_check.field.number(np.ravel(leave_one_out.estimate)[row]),
            f"{np.ravel(leave_one_out.zscore)[row]:+.1f}",
        ]
        for row in listed
    ]
    header = ["site"] * has_names + [", ".join(subject.axes), "measured", "estimated", "deviations"]
    if (times := subject.about.times) is not None:
        header.insert(has_names, "time")
        for cells, label in zip(rows, subject.time_labels(times[listed]), strict=True):
            cells.insert(has_names, label)
    caption = "Data to check" + (
        f": the worst {len(listed)}" if len(listed) < len(field_check.suspects) else ""
    )
    return [
        f"{counted(len(field_check.suspects), 'measurement')} lay more than 3 standard deviations from the "
        "estimate; by chance, about 3 in 1,000 do. None was removed. Each may be a real extreme, or a slip "
        "in a value or a position.",
        Table(caption, header, rows),
    ]
