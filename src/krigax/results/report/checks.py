"""Cross-validation of a map's data and model, and its section."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from krigax.base.notices import KrigaxWarning
from krigax.io.source import counted
from krigax.plot.validation import plot_residual_map, plot_scatter
from krigax.results.report.blocks import Block, Figures, Heading, Section, Table, number, percent
from krigax.results.report.pictures import inches_for, picture
from krigax.results.report.subject import Field, Subject
from krigax.results.validation import CrossValidation

MOST_VALIDATED, _MOST_LISTED = 2_000, 15
_ALONE, _IN_BLOCKS = "one at a time", "in blocks"


@dataclass(frozen=True)
class Check:
    """`trials` are by how the data were hidden; the last speaks for the map. `failure` is why not."""

    field: Field
    trials: dict[str, CrossValidation]
    failure: str = ""

    @property
    def fairest(self) -> CrossValidation:
        return list(self.trials.values())[-1]

    @property
    def tested(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(np.ravel(self.trials[_ALONE].residual)))

    @property
    def suspects(self) -> np.ndarray:
        """The rows to check, the worst first."""
        alone = self.trials[_ALONE]
        found = np.flatnonzero(alone.outliers)
        return found[np.argsort(-np.abs(np.ravel(alone.zscore)[found]), kind="stable")]

    @property
    def error(self) -> float:
        return np.asarray(self.fairest.rmse).item()

    @property
    def coverage(self) -> float:
        return np.asarray(self.fairest.coverage).item()


def check(subject: Subject, field: Field) -> Check:
    validate = partial(subject.call.cross_validate, field=field.index, most=MOST_VALIDATED)
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", KrigaxWarning)
            trials = {_ALONE: validate()}
            if any('folds="spatial"' in str(own.message) for own in raised):
                trials[_IN_BLOCKS] = validate(folds="spatial")
    except ValueError as error:
        return Check(field, {}, str(error))
    if np.isnan(trials[_ALONE].rmse).all():
        return Check(field, {}, "no measurement has enough others in reach")
    return Check(field, trials)


def verdict(own: Check) -> str:
    if not own.trials:
        return f"It could not be cross-validated: {own.failure}."
    return (
        f"Hidden {list(own.trials)[-1]} and estimated from the rest, the measurements were missed by "
        f"{number(own.error)} (root mean square), against {number(np.nanstd(own.field.values))} for a guess "
        f"of their mean, and {percent(own.coverage)} lay within their 95 % intervals."
    )


def doubts(own: Check) -> list[str]:
    if not own.trials:
        return []
    name, found = own.field.name, []
    # Two standard errors of a share, and a point to spare.
    if own.coverage < 0.94 - 2 * np.sqrt(0.95 * 0.05 / len(own.tested)):
        found += [f"The intervals of {name} are too narrow: only {percent(own.coverage)} of them held."]
    if own.error >= 0.95 * np.nanstd(own.field.values) > 0:
        found += [f"The map of {name} predicts little or no better than the mean of the measurements."]
    by_chance = 0.003 * len(own.tested)
    worst = np.nanmax(np.abs(own.trials[_ALONE].zscore))
    if len(own.suspects) > by_chance + 3 * np.sqrt(by_chance) or worst > 4.5:
        found += [f"Of the values of {name}, {len(own.suspects):,} disagreed with those nearby: see below."]
    return found


def validation_section(subject: Subject, checks: list[Check]) -> Section:
    blocks: list[Block] = [
        "Each measurement was hidden and estimated from the others. The errors show how well the map does "
        "where nothing was measured. An error is the measurement less its estimate."
    ]
    for own in checks:
        blocks += [Heading(own.field.name)] if len(subject.names) > 1 else []
        blocks += _blocks(subject, own) if own.trials else [verdict(own)]
    return Section("validation", "Cross-validation", blocks)


def _blocks(subject: Subject, own: Check) -> list[Block]:
    blocks: list[Block] = []
    if (held := np.count_nonzero(~np.isnan(own.field.values))) > len(own.tested):
        blocks += [f"{len(own.tested):,} of the {held:,} measurements were tested."]
    if _IN_BLOCKS in own.trials:
        blocks += [
            "The measurements are much closer to one another than most of the map is to them, so hiding one "
            "at a time flatters it. They were also hidden in blocks, which is the fairer test of the map."
        ]
    return [*blocks, _scores(own), _figures(subject, own), *_suspects(subject, own)]


def _scores(own: Check) -> Table:
    scores: dict[str, tuple[str, Callable[[float], str]]] = {
        "root mean square error": ("rmse", number),
        "mean absolute error": ("mae", number),
        "mean error (bias)": ("bias", number),
        "squared correlation": ("r2", "{:.2f}".format),
        "within the 95 % interval": ("coverage", percent),
    }
    rows = [
        [label, *(show(np.asarray(getattr(trial, name)).item()) for trial in own.trials.values())]
        for label, (name, show) in scores.items()
    ]
    return Table("Scores", ["hidden", *own.trials], rows)


def _figures(subject: Subject, own: Check) -> Figures:
    alone, rows = own.trials[_ALONE], own.tested
    observed, estimate, outliers = (
        np.ravel(part)[rows] for part in (alone.observed, alone.estimate, alone.outliers)
    )
    coords = subject.coords[rows]
    scatter = partial(plot_scatter, observed, estimate, name=own.field.name)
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


def _suspects(subject: Subject, own: Check) -> list[Block]:
    if not len(own.suspects):
        return ["No measurement tested is more than 3 standard deviations from its estimate."]
    alone, listed = own.trials[_ALONE], own.suspects[:_MOST_LISTED]
    rows = [
        [
            ", ".join(f"{place:.10g}" for place in subject.coords[row]),
            f"{own.field.values[row]:.8g}",
            own.field.number(np.ravel(alone.estimate)[row]),
            f"{np.ravel(alone.zscore)[row]:+.1f}",
        ]
        for row in listed
    ]
    caption = "Data to check" + (f": the worst {len(listed)}" if len(listed) < len(own.suspects) else "")
    return [
        f"{counted(len(own.suspects), 'measurement')} lay more than 3 standard deviations from the estimate; "
        "by chance, about 3 in 1,000 do. None was removed. Each may be a real extreme, or a slip in a value "
        "or a position.",
        Table(caption, [", ".join(subject.axes), "measured", "estimated", "deviations"], rows),
    ]
