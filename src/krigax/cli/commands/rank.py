"""`krigax rank`."""

from typing import Annotated

from krigax.cli.flags.checks import choice, input_files
from krigax.cli.flags.declarations import flag
from krigax.cli.flags.files import DataFile, Output, Places, Plot, Reading, Values
from krigax.cli.flags.kriging import Lines, Modelling, Searching, Solving
from krigax.cli.messages import say

Loss = Annotated[
    str,
    flag("mean|max|change", "Keep least the mean (default) or greatest standard error, or the map's change."),
]
Keep = Annotated[list[str] | None, flag("NAME", "A site that must stay, by name. Repeatable.")]
SiteNames = Annotated[str | None, flag("COLUMN", "The names of the sites, if they are not found unasked.")]


def rank(
    data: DataFile,
    *,
    output: Output = None,
    plot: Plot = None,
    criterion: Loss = "mean",
    keep: Keep = None,
    site_names: SiteNames = None,
    values: Values,
    modelling: Modelling,
    places: Places,
    lines: Lines,
    reading: Reading,
) -> None:
    """Say which sites can be dropped.

    The site that the map misses least is dropped, the rest are judged again, and so on. The table lists the
    sites in that order, with the standard errors and the change of the map once each is gone. The data, the
    model and the targets are given as for krige.
    """
    from dataclasses import replace

    from krigax.cli.output.background import background_of
    from krigax.cli.output.checks import TABLE_ENDINGS, check_outputs
    from krigax.cli.output.figures import write_figure
    from krigax.cli.output.ranking import describe_ranking, rows_named
    from krigax.cli.output.summary import show_table
    from krigax.cli.steps.lines import lines_for
    from krigax.cli.steps.measurements import read_data
    from krigax.cli.steps.models import variables_and_model
    from krigax.cli.steps.options import run_options
    from krigax.cli.steps.targets import targets_for
    from krigax.cli.steps.variables import keywords_of
    from krigax.methods.design.elimination import CRITERIA
    from krigax.methods.design.ranking import RankKeywords, rank_sites

    inputs = input_files(data, reading, values, modelling, places, lines)
    check_outputs(inputs, [(output, TABLE_ENDINGS)], [plot])
    loss = choice("--criterion", criterion, CRITERIA)
    measurements = read_data([data], reading, values, places, noise=modelling.noise)
    line_keywords = lines_for(measurements, lines)
    targets = targets_for(measurements, line_keywords)
    mask, background = targets.mask, background_of(measurements, inputs, site_names)
    kept = rows_named(keep or (), background.site_names)
    (variable,), model = variables_and_model(measurements, modelling, Searching(), line_keywords)
    options = RankKeywords(**run_options(measurements, Solving(), line_keywords), **keywords_of(variable))
    ranking = rank_sites(
        variable.coords,
        variable.values,
        targets.places,
        model,
        criterion=loss,
        keep=kept,
        target_covariates=targets.covariates(measurements.covariates),
        mask=mask,
        **options,
    )
    ranking = replace(ranking, _provenance=replace(ranking._provenance, background=background))
    table = ranking.to_frame()
    show_table(table.assign(file_row=measurements.primary.rows[table.pop("index")]), output)
    say(*describe_ranking(ranking))
    if plot is not None:
        write_figure(ranking.plot(), plot)
