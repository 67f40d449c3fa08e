"""Putting the page together, and writing it."""

import datetime
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np

from krigax import __version__
from krigax.base.notices import collected_notices
from krigax.base.typing import FilePath
from krigax.engine.status import Status
from krigax.io.atomic import atomic_write, check_writable
from krigax.io.source import counted
from krigax.plot.sheet.draw import sheet_style
from krigax.report.amounts import amounts_of, amounts_section
from krigax.report.checks import Check, cautions_of, check, validation_section, verdict
from krigax.report.data import data_section
from krigax.report.draws import draws_of
from krigax.report.maps import map_section
from krigax.report.method import method_section
from krigax.report.repeat import repeat_section
from krigax.report.subject import Call, Subject, subject_of
from krigax.report.trends import mean_trend, trend_section
from krigax.report.variogram import variogram_section
from krigax.results.figure_options import ReportOptions
from krigax.results.kriging import KrigingResult

_STATUS_SENTENCES = {
    Status.NO_DATA: "there were too few data in reach, and there is no estimate",
    Status.NOT_POSITIVE_DEFINITE: "the model was not valid for the data, and there is no estimate",
    Status.DRIFT_REDUCED: "the data could carry only a simpler trend than was asked for",
    Status.REGULARIZED: "the equations were nearly singular, and the estimate may be unreliable",
    Status.NOT_CONVERGED: "the search for a model did not settle",
}


def write_report(result: KrigingResult, call: Call, path: FilePath, options: ReportOptions) -> Path:
    """Write the page and return its path. A failure leaves an older file whole."""
    path = check_writable(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"cannot write a report to {path}: it is a web page, so its ending must be .html")
    # Warnings would only repeat what the page says, and the user's plot style should not change the page.
    with collected_notices(), sheet_style():
        page = _render(subject_of(result, call, options))
    with atomic_write(path) as scratch:
        # A file name that is not UTF-8 reaches the notes as lone surrogates.
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


def _render(subject: Subject) -> str:
    """Return the page as HTML."""
    maps, draws = map_section(subject), draws_of(subject)
    amounts, trends = amounts_of(subject, draws), trend_section(subject, draws)
    checks = [check(subject, field) for field in subject.shown]
    template = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return template.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).render(
        title=subject.options.figure.title
        or f"{'Map' if subject.target_noun == 'grid node' else 'Estimates'} of {subject.title}",
        date=datetime.date.today().isoformat(),
        version=__version__,
        summary=[_summary(subject, field_check) for field_check in checks]
        + [line for found in amounts for line in found.summary()]
        + [line for drawn in draws for line in mean_trend(subject, drawn)],
        cautions=_status_cautions(subject)
        + [line for field_check in checks for line in cautions_of(subject, field_check)],
        sections=[
            maps,
            *([amounts_section(subject, amounts)] if amounts else []),
            *([trends] if trends else []),
            data_section(subject),
            variogram_section(subject),
            validation_section(subject, checks),
            method_section(subject),
            repeat_section(subject),
        ],
    )


def _summary(subject: Subject, field_check: Check) -> str:
    """Return the opening paragraph on one field: its data, its estimates and its cross-validation."""
    field = field_check.field
    estimates = field.layers[field.leading].to_numpy()
    known = estimates[~np.isnan(estimates)]
    span = f"from {field.number(known.min())} to {field.number(known.max())}" if known.size else ""
    span = span and (f", {span}" if field.log_span is None else f", with medians {span}")
    limits = f", including {field.limits_in_words}" if field.limits_in_words else ""
    nodes = counted(known.size, subject.target_noun)
    if subject.times is not None and len(subject.times) > 1:
        count = len(subject.times)
        nodes = f"{counted(known.size // count, 'grid node')} at each of {count:,} times"
    return (
        f"From {counted(np.count_nonzero(~np.isnan(field.values)), 'measurement')}{limits}, {field.name} was "
        f"estimated at {nodes}{span}. {verdict(field_check)}"
    )


def _status_cautions(subject: Subject) -> list[str]:
    """Return a sentence for each status that signals a problem, with how many targets have it."""
    counts = {flag: np.count_nonzero(subject.status & int(flag)) for flag in _STATUS_SENTENCES}
    some = ", in at least one field" if len(subject.names) > 1 else ""
    return [
        f"At {counted(count, subject.target_noun)}{some}, {_STATUS_SENTENCES[flag]}."
        for flag, count in counts.items()
        if count
    ]
