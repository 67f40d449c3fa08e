"""The keywords that kriging, cokriging and cross-validation all take."""

from typing import Any

from krigax.cli.flags.kriging import Lines, Solving
from krigax.cli.flags.syntax import limits
from krigax.cli.steps.lines import line_options
from krigax.cli.steps.survey import Survey, require_within


def run_options(survey: Survey, solving: Solving, lines: Lines, darcy: bool = False) -> dict[str, Any]:
    about = {"geographic": survey.primary.geographic, "lognormal": survey.lognormal}
    options: dict[str, Any] = vars(solving) | about | line_options(lines, survey, darcy)
    del options["bounds"]
    if solving.bounds is not None:
        options["bounds"] = limits(solving.bounds)
        require_within(survey.primary, *options["bounds"])
    return options
