"""`krigax design`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import krigax as kx
from krigax.cli.cache import keep_compiled_programs
from krigax.cli.flags.files import Output, Places, Plot, Reading
from krigax.cli.flags.groups import flag
from krigax.cli.flags.kriging import Drift, Model, Modelling, Searching, Seed
from krigax.cli.flags.syntax import drift_terms, for_each
from krigax.cli.messages import say

Candidates = Annotated[Path, typer.Argument(metavar="CANDIDATES", help="A file of the sites to choose from.")]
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
        bool, flag("--refine", None, "Then move the sites off the candidates, by gradient.")
    ] = False
    seed: Seed = 0


def design(
    candidates: Candidates,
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
    are the targets too. The output is a .csv of the sites. --drift, --neighbors, --min-neighbors and --radius
    are given once for all the variables, or once for each.
    """
    from krigax.cli.steps import files, models, sites, survey, tables, variables

    keep_compiled_programs()
    modelling, helpers = Modelling(model=model, drift=drift), helper or []
    inputs = files.input_files(candidates, existing, helpers, modelling, places)
    files.check_outputs(inputs, output, ".csv", [plot])
    if model is None or (goal.size is None and goal.max_se is None):
        raise ValueError("a design needs a --model, and either --size or --max-se")
    covariance, stored = models.read_model(model), models.stored_drift(modelling)
    table, targets = sites.candidates_and_targets(candidates, reading, places)
    drifts = [drift_terms(text) if text else stored for text in for_each("--drift", drift, 1 + len(helpers))]
    searches = variables.searches(searching, 1 + len(helpers))
    others = [
        kx.Variable(survey.read_beside(path, table, reading, []).coords, None, drift=own, neighbors=search)
        for path, own, search in zip(helpers, drifts[1:], searches[1:], strict=True)
    ]
    kept = None if existing is None else survey.read_beside(existing, table, reading, []).coords
    say(f"The model is {covariance}.")
    options = {"existing": kept, "helpers": others, "drift": drifts[0], "neighbors": searches[0]}
    result = kx.design_sampling(
        table.coords, targets, covariance, geographic=table.geographic, **options, **vars(goal)
    )
    say(f"The standard error is at most {result.max_se:.5g}, and {result.mean_se:.5g} on average.")
    tables.show_table(result, output)
    if plot is not None:
        files.draw(result.plot(), plot)
