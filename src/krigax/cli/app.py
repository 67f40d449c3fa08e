"""The list of commands, and all that is typer's: parsing the flags, the help and the exit status."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import wraps
from typing import Annotated, get_args

import typer

from krigax import __version__
from krigax.base.messages import Message
from krigax.cli.commands import (
    check,
    cokrige,
    design,
    fit,
    gslib,
    indicators,
    krige,
    polygons,
    rank,
    sample,
    simulate,
    validate,
    variogram,
)
from krigax.cli.device import with_device_flag
from krigax.cli.flags.checks import FlagValue
from krigax.cli.flags.declarations import Argument
from krigax.cli.messages import Mismatch, complain, showing_warnings, with_flags
from krigax.io.limits import TooLargeToRead


def _with_typer_signature(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command as typer needs it, with a parameter for each field of its groups of flags."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if hasattr(parameter.annotation, "__dataclass_fields__")
    }

    @wraps(command)
    def run(**given: FlagValue) -> None:
        built = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**given, **built)

    flat = [
        _typer_parameter(member)
        for name, parameter in parameters.items()
        for member in (inspect.signature(groups[name]).parameters.values() if name in groups else [parameter])
    ]
    vars(run)["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def _typer_parameter(parameter: inspect.Parameter) -> inspect.Parameter:
    """Return the parameter with typer's declaration in the place of ours."""
    kind, declared = get_args(parameter.annotation)
    if isinstance(declared, Argument):
        info = typer.Argument(metavar=declared.metavar, help=declared.help)
    else:
        # Without a name, typer would add a --no-... to each switch.
        names = declared.names or [f"--{parameter.name.replace('_', '-')}"]
        info = typer.Option(*names, metavar=declared.metavar, help=declared.help, show_default=False)
    return parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=Annotated[kind, info])


@contextmanager
def _reporting_problems() -> Iterator[None]:
    """Show each warning as one line, and end on bad input with a message and the exit status 2."""
    try:
        with showing_warnings():
            yield
    except BrokenPipeError:
        raise  # `krigax ... | head` is not bad input; typer ends quietly.
    except (ValueError, OSError, ImportError, TooLargeToRead) as error:
        complain("Error", with_flags(error))
        raise typer.Exit(2) from None
    except Mismatch as error:
        complain("Error", str(error))
        raise typer.Exit(1) from None
    except MemoryError as error:
        on_host = "out of memory: use a larger --cell, fewer --neighbors, or -o map.zarr"
        is_ours = any(isinstance(part, Message) for part in error.args)
        complain("Error", with_flags(error) if is_ours else on_host)
        raise typer.Exit(2) from None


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
    rank.rank,
    gslib.gslib,
    sample.sample,
    check.check,
):
    with_flag = command if command is sample.sample else with_device_flag(command)
    app.command()(_reporting_problems()(_with_typer_signature(with_flag)))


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
