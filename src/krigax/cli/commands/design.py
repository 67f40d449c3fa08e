"""`krigax design`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import krigax as kx
from krigax.cli.flags.files import Output, Places, Plot, Reading
from krigax.cli.flags.groups import flag, input_files, switch
from krigax.cli.flags.kriging import Drift, Lines, Model, Modelling, Searching, Seed
from krigax.cli.messages import say, wrote

Candidates = Annotated[
    Path | None,
    typer.Argument(metavar="CANDIDATES", help="A file of the sites to choose from. Default: the targets."),
]
Existing = Annotated[Path | None, flag("POINTS", "Sites that are sampled already, and stay.")]
Helpers = Annotated[
    list[Path] | None, flag("POINTS", "The sites of a joint model's next variable. Repeatable.")
]


@dataclass(frozen=True)
class Goal:
    """The fields are keywords of the library as they stand."""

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
    from krigax.cli.steps import models, options, showing, variables
    from krigax.surveys.design import read_sites
    from krigax.surveys.notes import Notes
    from krigax.surveys.output import files, sentences
    from krigax.surveys.tables import read_beside

    modelling, helpers, notes = Modelling(model=model, drift=drift), helper or [], Notes(say)
    inputs = input_files(candidates, existing, helpers, modelling, places, lines)
    files.check_outputs(inputs, [(output, files.TABLE)], [plot])
    if model is None or (goal.size is None and goal.max_se is None):
        raise ValueError("a design needs a --model, and either --size or --max-se")
    area, stated = options.area_of(places), options.reading_of(reading)
    sites = read_sites(candidates, existing, area, stated, notes)
    covariance, file = models.model_alone(model, sites.first)
    if covariance is None or isinstance(covariance, kx.Intrinsic):
        raise ValueError("intrinsic is fitted to values, which a design lacks; give a variogram --model")
    drifts = variables.drifts(modelling, models.stored_drift(modelling, file, False, notes), 1 + len(helpers))
    searches = variables.searches(searching, 1 + len(helpers))
    beside = [read_beside(path, sites.first, stated, notes).coords for path in helpers]
    others = [
        kx.Variable(coords, [0] * len(coords), drift=own, neighbors=search)
        for coords, own, search in zip(beside, drifts[1:], searches[1:], strict=True)
    ]
    found = options.read_lines(lines, sites.first, stated, notes)
    say(f"The model is {covariance}.")
    plan = kx.design_sampling(
        *(sites.candidates, sites.targets, covariance),
        existing=sites.existing,
        helpers=others,
        drift=drifts[0],
        neighbors=searches[0],
        within=sites.contains if goal.refine and area.masks else None,
        geographic=sites.first.geographic,
        **found,
        **vars(goal),
    )
    say(*sentences.on_design(plan, goal.refine))
    showing.show_table(sites.table(plan, goal.refine, notes), output)
    if plot is not None:
        wrote(files.draw(plan.plot(), plot))
