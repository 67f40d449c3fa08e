"""What a run prints about its result: the options used, what the default found, and tables."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import krigax as kx
from krigax.base.messages import Message
from krigax.cli.messages import say, wrote
from krigax.cli.steps.labels import field_names
from krigax.cli.steps.measurements import Measurements
from krigax.cli.steps.points import Sites
from krigax.io.output.tables import write_table
from krigax.io.source import option
from krigax.problem.options import AnyModel
from krigax.results.provenance import Provenance

if TYPE_CHECKING:
    from krigax.methods.design.result import SamplingDesign

_MOST_ROWS = 200
_MOST_FIELDS = 3


def show_table(frame: pd.DataFrame, output: Path | None) -> None:
    """Print a table, and write it if there is an output. A long one is only written, or else cut short."""
    say(*printed_rows(frame.head(_MOST_ROWS) if output is None else frame))
    if output is not None:
        wrote(write_table(frame, output))
    elif len(frame) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(frame):,} rows; -o FILE.csv writes them all.")


def printed_rows(frame: pd.DataFrame) -> list[str]:
    """Return a table as text to print, or nothing if it is too long for that."""
    return [frame.to_string(index=False, float_format="{:.7g}".format)] if len(frame) <= _MOST_ROWS else []


def show_run(verb: str, provenance: Provenance, sites: Sites) -> None:
    """Print what the default found, and then a line such as "Kriged with neighbors 32"."""
    say(*describe_findings(provenance.findings_text, sites))
    say(f"{verb} with {describe_options(provenance.options)}.")


def describe_options(options: str) -> str:
    """Return a result's record of its options in words, without `predict`, which Python counts from 0."""
    options = re.sub(r", predict=[^,]*|=True", "", options).replace("Search(", "(")
    options = options.replace("max_count=", "at most ").replace("min_count=", "at least ")
    return options.replace("=", " ").replace("_", " ")


def in_terms_of_files(findings: str, data: Measurements) -> str:
    """Return the default's findings with the file's own names of covariates, and its own numbers of rows."""
    terms, rows = data.covariate_terms, data.primary.rows
    findings = re.sub(r"covariate_\d+", lambda found: terms.get(found[0], found[0]), findings)
    if data.primary.groups is not None:  # a site then has a row in each group
        return findings
    findings = re.sub(r"(?<=row )\d+(?= \()", lambda found: str(rows[int(found[0])]), findings)
    return findings.replace("counted from 0", "counted from 1 at the top of the file")


def describe_findings(findings: str, sites: Sites) -> Iterator[str]:
    """Yield the lines on what the default found. Of many fields, only the first is described."""
    # Findings are stored with a result as plain text, so this phrase cannot carry its option.
    findings = findings.replace("which bounds= changes", "which --bounds changes")
    names, found = field_names(sites), re.split(r"(?m)^Field \d+:\n", findings)
    yield from found[0].splitlines()
    for name, text in zip(names if len(names) <= _MOST_FIELDS else names[:1], found[1:], strict=False):
        yield f"For {name}:"
        yield from (f"  {line}" for line in text.splitlines())
    if len(found) > 1 + _MOST_FIELDS:
        floored = sum("kept at or above 0" in text for text in found)
        yield (
            f"Each of the {len(names):,} has a model of its own, and {floored:,} are kept at or above 0. The "
            "attribute findings of a .nc, .tif or .zarr output describes them all."
        )


def describe_flow(stated: AnyModel | None, used: AnyModel | None) -> Iterator[str]:
    """Yield a line on the part of an aquifer's regional flow that was estimated and not stated, if any."""
    if not (isinstance(stated, kx.Aquifer) and isinstance(used, kx.Aquifer)) or used.flow_azimuth is None:
        return
    flow = {
        "gradient": f"a gradient of {used.gradient:.3g}",
        "flow_azimuth": f"a flow toward azimuth {used.flow_azimuth % 360:.1f}",
    }
    if inferred := [text for name, text in flow.items() if getattr(stated, name) is None]:
        yield f"The plane through the heads gives {' and '.join(inferred)}."


def describe_design(plan: "SamplingDesign", refined: bool) -> Iterator[str]:
    """Yield lines on the standard errors with the chosen sites, and before they were added or moved."""

    def errors_with(which: str, coords: np.ndarray) -> str:
        if (error := plan._layout.full_error(coords)) is None:
            return Message(
                "With ", which, ", some targets lack the data for an estimate with the full drift."
            )
        return Message(
            "With ", which, f" it is at most {error.max():.5g}, and {error.mean():.5g} on average."
        )

    yield f"The standard error is at most {plan.max_se:.5g}, and {plan.mean_se:.5g} on average."
    if refined and len(plan.sites):
        unmoved = plan._layout.candidates[plan.sites]
        yield errors_with(Message("the sites as they were before ", option("refine", True)), unmoved)
    if len(plan._layout.existing):
        yield errors_with("the existing sites alone", plan.coords[:0])
