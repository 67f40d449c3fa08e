"""Putting the page together, and writing it."""

import datetime
import warnings
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib as mpl
import numpy as np

from krigax import __version__
from krigax.base.notices import KrigaxWarning
from krigax.base.typing import FilePath
from krigax.engine.status import Status
from krigax.io.atomic import atomic_write, check_writable
from krigax.io.source import counted
from krigax.results.kriging import KrigingResult
from krigax.results.report.checks import Check, check, doubts, validation_section, verdict
from krigax.results.report.data import data_section
from krigax.results.report.maps import map_section
from krigax.results.report.method import method_section, repeat_section
from krigax.results.report.subject import Subject, subject_of
from krigax.results.report.variogram import variogram_section

_TROUBLES = {
    Status.NO_DATA: "there were too few data in reach, and there is no estimate",
    Status.NOT_POSITIVE_DEFINITE: "the model was not valid for the data, and there is no estimate",
    Status.DRIFT_REDUCED: "the data could carry only a simpler trend than was asked for",
    Status.REGULARIZED: "the equations were nearly singular, and the estimate may be unreliable",
    Status.NOT_CONVERGED: "the search for a model did not settle",
}


def write_report(
    result: KrigingResult,
    path: FilePath,
    *,
    notes: Sequence[str] = (),
    command: str | None = None,
    names: Sequence[str] | str | None = None,
) -> Path:
    """Write the page and return its path. A failure leaves an older file whole."""
    path = check_writable(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"cannot write a report to {path}: it is a web page, so its ending must be .html")
    notes = notes.splitlines() if isinstance(notes, str) else [str(note) for note in notes]
    # The page says in its own words what these would say again, and the user's style is for their figures.
    with warnings.catch_warnings(), mpl.style.context("default"):
        warnings.simplefilter("ignore", KrigaxWarning)
        page = _render(subject_of(result, names), notes, command)
    with atomic_write(path) as scratch:
        # A file name that is not UTF-8 reaches the notes as lone surrogates.
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


def _render(subject: Subject, notes: Sequence[str], command: str | None) -> str:
    checks = [check(subject, field) for field in subject.shown]
    template = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return template.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).render(
        title=f"{'Map' if subject.target_noun == 'grid node' else 'Estimates'} of {subject.title}",
        date=datetime.date.today().isoformat(),
        version=__version__,
        summary=[_summary(subject, own) for own in checks],
        cautions=_troubles(subject) + [line for own in checks for line in doubts(own)],
        sections=[
            map_section(subject),
            data_section(subject, notes),
            variogram_section(subject),
            validation_section(subject, checks),
            method_section(subject),
            repeat_section(subject, command),
        ],
    )


def _summary(subject: Subject, own: Check) -> str:
    field = own.field
    known = subject.estimates[:, field.index][~np.isnan(subject.estimates[:, field.index])]
    span = f", from {field.number(known.min())} to {field.number(known.max())}" if known.size else ""
    return (
        f"From {counted(np.count_nonzero(~np.isnan(field.values)), 'measurement')}, {field.name} was "
        f"estimated at {counted(known.size, subject.target_noun)}{span}. {verdict(own)}"
    )


def _troubles(subject: Subject) -> list[str]:
    counts = {flag: np.count_nonzero(subject.status & int(flag)) for flag in _TROUBLES}
    some = ", in at least one field" if len(subject.names) > 1 else ""
    return [
        f"At {counted(count, subject.target_noun)}{some}, {_TROUBLES[flag]}."
        for flag, count in counts.items()
        if count
    ]
