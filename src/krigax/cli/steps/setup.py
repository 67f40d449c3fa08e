"""The keywords that kriging, cokriging and cross-validation all take."""

from typing import Any

from krigax.cli.flags.kriging import Lines, Solving
from krigax.cli.steps.lines import line_options
from krigax.cli.steps.survey import Survey


def run_options(survey: Survey, solving: Solving, lines: Lines, darcy: bool = False) -> dict[str, Any]:
    about = {"geographic": survey.primary.geographic, "lognormal": survey.lognormal}
    return vars(solving) | about | line_options(lines, survey, darcy)
