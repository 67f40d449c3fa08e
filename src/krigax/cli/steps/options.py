"""The keywords of `krige` that concern the whole run, and not one variable or the targets."""

from typing import TYPE_CHECKING, cast, get_args

from krigax.base.times import TimesLike
from krigax.base.typing import DTypeName
from krigax.cli.flags.checks import choice
from krigax.cli.flags.kriging import Solving
from krigax.cli.flags.syntax import limits
from krigax.cli.steps.lines import LineKeywords
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import Sites
from krigax.io.tables.points import PointTable
from krigax.problem.options import LayerKeywords, RunKeywords, SupportKeywords, VariableKeywords
from krigax.validation.time_folds import TimeFolds

if TYPE_CHECKING:
    from krigax.validation.held_out import Folds


class MapOptions(RunKeywords, SupportKeywords, VariableKeywords, LayerKeywords, total=False):
    """Every keyword of `krige` that a map from files may need."""

    progress: bool | None
    target_times: TimesLike | None


def solving_options(flags: Solving, sites: Sites) -> RunKeywords:
    """Return the keywords that apply with or without data."""
    return RunKeywords(
        geographic=sites.geographic,
        local_variance=flags.local_variance,
        smoothing=flags.smoothing,
        dtype=choice("--dtype", flags.dtype, get_args(DTypeName)),
        bounds=None if flags.bounds is None else limits(flags.bounds),
    )


def run_options(data: Measurements, flags: Solving, lines: LineKeywords) -> RunKeywords:
    """Return the `solving_options` with the transform and the lines. The data must lie within the bounds."""
    options, is_log = solving_options(flags, data.primary), data.transform == "log"
    data.check_bounds(options["bounds"] or (None, None))
    options |= {"lognormal": is_log, "transform": None if is_log else data.transform}
    return options | {
        "boundaries": lines.get("boundaries"),
        "barriers": lines.get("barriers"),
        "wells": lines.get("wells"),
    }


def read_folds(text: str | None, table: PointTable) -> "Folds":
    """Return what --folds stands for: a kind such as "spatial", a count, or the labels in a column."""
    if text is None:
        return None
    if text in ("spatial", *get_args(TimeFolds)) and text not in table.columns:
        return cast("Folds", text)
    return int(text) if text.isdecimal() else table.labels(text)
