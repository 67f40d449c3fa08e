"""The list of commands."""

from typing import Annotated

import typer

from krigax import __version__
from krigax.cli.commands import (
    cokrige,
    design,
    fit,
    gslib,
    indicators,
    krige,
    polygons,
    sample,
    simulate,
    validate,
    variogram,
)
from krigax.cli.flags.groups import with_groups
from krigax.cli.messages import reporting

# With no markup mode, brackets in a user's text or in the help are printed as they are.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for command in (
    krige.krige,
    validate.validate,
    variogram.variogram,
    fit.fit,
    cokrige.cokrige,
    simulate.simulate,
    polygons.polygons,
    indicators.indicators,
    design.design,
    gslib.gslib,
    sample.sample,
):
    app.command()(reporting()(with_groups(command)))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"krigax {__version__}")
        raise typer.Exit


@app.callback()
def krigax(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Kriging: from a file of scattered measurements to a map.

    \b
    krigax sample maricopa_moisture
    krigax krige maricopa_moisture.csv -o moisture.nc --plot moisture.png
    """
