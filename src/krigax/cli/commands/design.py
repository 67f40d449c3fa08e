"""`krigax design`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import krigax as kx
from krigax.cli.flags.checks import input_files
from krigax.cli.flags.declarations import Argument, flag, switch
from krigax.cli.flags.files import Output, Places, Plot, Reading
from krigax.cli.flags.kriging import Drift, Lines, Model, Modelling, Searching, Seed
from krigax.cli.messages import Notes, say

Candidates = Annotated[
    Path | None,
    Argument("CANDIDATES", "A file of the sites to choose from. Default: the targets."),
]
Existing = Annotated[Path | None, flag("POINTS", "Sites that are sampled already, and stay.")]
Helpers = Annotated[
    list[Path] | None, flag("POINTS", "The sites of a joint model's next variable. Repeatable.")
]


@dataclass(frozen=True)
class Goal:
    """What the design is to achieve. The fields are passed to `design_sampling` as they are."""

    size: Annotated[int | None, flag("N", "How many sites to choose.")] = None
    max_se: Annotated[
        float | None, flag("NUMBER", "Choose the fewest sites that keep the standard error to this.")
    ] = None
    criterion: Annotated[str, flag("max|mean", "Lessen the greatest error (default), or the mean.")] = "max"
    refine: Annotated[
        bool, switch("Then move the sites off the candidates by gradient, within any --mask.")
    ] = False
    seed: Seed = 0


def design(
    candidates: Candidates = None,
    *,
    output: Output = None,
    plot: Plot = None,
    model: Model = None,
    goal: Goal,
    existing: Existing = None,
    helper: Helpers = None,
    drift: Drift = None,
    places: Places,
    searching: Searching,
    lines: Lines,
    reading: Reading,
) -> None:
    """Choose where to sample.

    It needs a --model, and --size or --max-se, but no values. With no --cell, --grid or --at, the candidates
    are the targets too; with no CANDIDATES, the sites are chosen among the targets. The output is a table of
    the sites. --drift, --neighbors, --min-neighbors and --radius are given once for all the variables, or
    once for each.
    """
    from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs
    from krigax.cli.output.figures import write_figure
    from krigax.cli.output.summary import describe_design, show_table
    from krigax.cli.steps.area import read_area
    from krigax.cli.steps.design import read_sites
    from krigax.cli.steps.lines import read_lines, refuse_unused_flags
    from krigax.cli.steps.models import read_model_without_values, stored_drift
    from krigax.cli.steps.points import read_further_points, read_options
    from krigax.cli.steps.variables import drift_for_each, search_for_each

    modelling, helpers, notes = Modelling(model=model, drift=drift), helper or [], Notes(say)
    inputs = input_files(candidates, reading, existing, helpers, modelling, places, lines)
    check_outputs(inputs, [(output, TABLE_ENDINGS)], [plot])
    if model is None or (goal.size is None and goal.max_se is None):
        raise ValueError("a design needs a --model, and either --size or --max-se")
    area, read_keywords = read_area(places), read_options(reading)
    sites = read_sites(candidates, existing, area, read_keywords, notes)
    covariance, file = read_model_without_values(model, sites.first)
    if covariance is None or isinstance(covariance, kx.Intrinsic):
        raise ValueError("intrinsic is fitted to values, which a design lacks; give a variogram --model")
    drifts = drift_for_each(modelling, stored_drift(modelling, file, False, notes), 1 + len(helpers))
    searches = search_for_each(searching, 1 + len(helpers))
    helper_coords = [read_further_points(path, sites.first, read_keywords, notes).coords for path in helpers]
    helper_variables = [
        kx.Variable(coords, [0] * len(coords), drift=helper_drift, neighbors=search)
        for coords, helper_drift, search in zip(helper_coords, drifts[1:], searches[1:], strict=True)
    ]
    line_keywords = read_lines(lines, sites.first, read_keywords, notes)
    refuse_unused_flags(lines, line_keywords)
    say(f"The model is {covariance}.")
    plan = kx.design_sampling(
        sites.candidates,
        sites.targets,
        covariance,
        existing=sites.existing,
        helpers=helper_variables,
        drift=drifts[0],
        neighbors=searches[0],
        within=sites.contains if goal.refine and area.masks else None,
        geographic=sites.first.geographic,
        **line_keywords,
        **vars(goal),
    )
    say(*describe_design(plan, goal.refine))
    show_table(sites.table(plan, goal.refine, notes), output)
    if plot is not None:
        write_figure(plan.plot(), plot)
