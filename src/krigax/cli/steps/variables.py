"""Each variable's data with its own drift, search, mean and noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from krigax.cli.flags.kriging import Modelling, Searching
from krigax.cli.flags.syntax import drift_terms, for_each, number_or_name, numbers
from krigax.cli.messages import say
from krigax.cli.steps.covariates import column
from krigax.cli.steps.survey import Survey, require_positive
from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.search import Search
from krigax.models.aquifer import Aquifer
from krigax.problem.neighborhoods import DEFAULT_NEIGHBORS
from krigax.problem.samples import Variable

_ELLIPSE = ("azimuth", "ratio", "dip", "rake", "vertical_ratio")


def build_variables(
    survey: Survey, flags: Modelling, searching: Searching, stored_drift: Any = None
) -> list[Variable]:
    """`stored_drift`, a model file's, stands in for a --drift that is not given."""
    count, covariates = len(survey.tables), survey.covariates_at_data()
    stated = zip(
        survey.tables,
        for_each("--drift", flags.drift, count),
        for_each("--mean", flags.mean, count),
        for_each("--noise", flags.noise, count),
        searches(searching, count),
        strict=True,
    )
    variables = []
    for number, (table, drift, mean, noise, search) in enumerate(stated):
        error = None if noise is None else number_or_name(noise)
        variable = Variable(
            table.coords,
            table.values,
            drift=stored_drift if drift is None else drift_terms(drift),
            neighbors=search,
            mean=mean,
            covariates=covariates if number == survey.predict else None,
            noise=column(table, error) if isinstance(error, str) else error,
        )
        variables.append(variable)
    return variables


def with_log_t(survey: Survey, model: Any) -> Survey:
    """Under an aquifer model, --lognormal concerns T even where head is the variable predicted."""
    if not (survey.lognormal and isinstance(model, Aquifer) and len(survey.tables) == 2) or survey.predict:
        return survey
    heads, t = survey.tables
    require_positive(t)
    say(f"ln T is the logarithm of {t.names[0]}; {heads.names[0]} is taken as it is.")
    return replace(survey, tables=[heads, replace(t, values=np.log(t.values))], lognormal=False)


def keywords_of(variable: Variable) -> dict[str, Any]:
    """What a variable states, as keywords for a call on one variable."""
    own = vars(variable).items()
    return {name: value for name, value in own if value is not None and name not in ("coords", "values")}


def searches(flags: Searching, count: int) -> list[Any]:
    own = (
        for_each("--neighbors", flags.neighbors, count),
        for_each("--min-neighbors", flags.min_neighbors, count),
        for_each("--radius", flags.radius, count),
    )
    return [_search(flags, *limits) for limits in zip(*own, strict=True)]


def _search(flags: Searching, text: str | None, least: int | None, radius: float | None) -> Any:
    if text is not None and text != "all" and not (text.isdecimal() and int(text)):
        raise ValueError(f"--neighbors takes a positive count or 'all', not {text!r}")
    most = None if text in (None, "all") else int(str(text))
    if flags == Searching(neighbors=flags.neighbors):
        return most or text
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
