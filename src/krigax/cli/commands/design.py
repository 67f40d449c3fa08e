"""`krigax design`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import krigax as kx
from krigax.cli.flags.files import Output, Places, Plot, Reading
from krigax.cli.flags.groups import flag
from krigax.cli.flags.kriging import Drift, Model, Modelling, Searching, Seed
from krigax.cli.flags.syntax import drift_terms, for_each
from krigax.cli.messages import say

Candidates = Annotated[
    Path | None,
    typer.Argument(metavar="CANDIDATES", help="A file of the sites to choose from. Default: the targets."),
]
Existing = Annotated[Path | None, flag("--existing", "POINTS", "Sites that are sampled already, and stay.")]
Helpers = Annotated[
    list[Path] | None, flag("--helper", "POINTS", "The sites of a joint model's next variable. Repeatable.")
]


@dataclass(frozen=True)
class Goal:
    """The fields are keywords of the library as they stand."""

    size: Annotated[int | None, flag("--size", "N", "How many sites to choose.")] = None
    max_se: Annotated[
        float | None,
        flag("--max-se", "NUMBER", "Choose the fewest sites that keep the standard error to this."),
    ] = None
    criterion: Annotated[
        str, flag("--criterion", "max|mean", "Lessen the greatest error (default), or the mean.")
    ] = "max"
    refine: Annotated[
        bool, flag("--refine", None, "Then move the sites off the candidates by gradient, within any --mask.")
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
    reading: Reading,
) -> None:
    """Choose where to sample.

    It needs a --model, and --size or --max-se, but no values. With no --cell, --grid or --at, the candidates
    are the targets too; with no CANDIDATES, the sites are chosen among the targets. The output is a table of
    the sites. --drift, --neighbors, --min-neighbors and --radius are given once for all the variables, or
    once for each.
    """
    from krigax.cli.steps import files, model_files, models, sites, survey, tables, variables

    modelling, helpers = Modelling(model=model, drift=drift), helper or []
    inputs = files.input_files(candidates, existing, helpers, modelling, places)
    files.check_outputs(inputs, output, ".csv", [plot])
    if model is None or (goal.size is None and goal.max_se is None):
        raise ValueError("a design needs a --model, and either --size or --max-se")
    field = sites.read_field(candidates, existing, reading, places)
    table = field.survey.primary
    model_files.check_distances(model, table)
    covariance, stored = models.read_model(model), models.stored_drift(modelling)
    drifts = [drift_terms(text) if text else stored for text in for_each("--drift", drift, 1 + len(helpers))]
    searches = variables.searches(searching, 1 + len(helpers))
    others = [
        kx.Variable(survey.read_beside(path, table, reading, []).coords, None, drift=own, neighbors=search)
        for path, own, search in zip(helpers, drifts[1:], searches[1:], strict=True)
    ]
    say(f"The model is {covariance}.")
    options = {"existing": field.existing, "helpers": others, "drift": drifts[0], "neighbors": searches[0]}
    options["within"] = field.contains if goal.refine and field.masks else None
    result = kx.design_sampling(
        field.candidates, field.targets, covariance, geographic=table.geographic, **options, **vars(goal)
    )
    _report(result, goal.refine)
    # A site that has moved is no longer the candidate that it started from.
    tables.show_table(tables.SiteTable.of(result, None if goal.refine else field.listed), output)
    if plot is not None:
        files.draw(result.plot(), plot)


def _report(plan: Any, refined: bool) -> None:
    def errors_with(which: str, coords: Any) -> None:
        if (error := plan._layout.full_error(coords)) is None:
            say(f"With {which}, some targets lack the data for an estimate with the full drift.")
        else:
            say(f"With {which} it is at most {error.max():.5g}, and {error.mean():.5g} on average.")

    say(f"The standard error is at most {plan.max_se:.5g}, and {plan.mean_se:.5g} on average.")
    if refined and len(plan.sites):
        errors_with("the sites as they were before --refine", plan._layout.candidates[plan.sites])
    if len(plan._layout.existing):
        errors_with("the existing sites alone", plan.coords[:0])
