"""What programs may rely on. A line of interface.txt may be added or extended, and never taken back."""

import inspect
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

import krigax as kx
from krigax.cli.survey import Survey
from krigax.conditioning.plan import Plan
from krigax.io.rasters.raster import Raster
from krigax.io.tables.points import PointTable
from krigax.methods.design.ranking import SiteRanking
from krigax.methods.design.result import SamplingDesign
from krigax.results.kriging import LocalStructure
from krigax.results.sweep import Choice, Sweep
from krigax.variograms.map import VariogramMap
from krigax.variograms.result import SampleVariogram

# Users are handed these and never make one, so their members are pinned and their constructors are not.
RETURNED = (
    Choice,
    LocalStructure,
    Plan,
    PointTable,
    Raster,
    SampleVariogram,
    SamplingDesign,
    SiteRanking,
    Survey,
    Sweep,
    VariogramMap,
)


def signature(function):
    own = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty)
        for p in own.parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]
    return str(own.replace(parameters=bare, return_annotation=own.empty))


def describe(name, item):
    if item is kx.Status:
        return [f"{name} {[(flag.name, flag.value) for flag in item]}"]
    if item is kx.KrigaxWarning:
        return [f"{name} {item.__base__.__name__}"]
    if not inspect.isclass(item):
        return [name + signature(item)]
    members = {key for key in dir(item) if key[0] != "_"}
    members |= {field.name for field in fields(item) if field.name[0] != "_"} if is_dataclass(item) else set()
    methods = {
        key for key in members if inspect.isroutine(own := getattr(item, key, None)) and callable(own)
    } - set(dir(tuple))
    made = signature(item.__init__) if name in kx.__all__ else ""
    head = f"{name}{made}: {' '.join(sorted(members - methods - set(dir(tuple))))}".strip()
    return [head, *(f"{name}.{key}{signature(getattr(item, key))}" for key in sorted(methods))]


def interface():
    items = {name: getattr(kx, name) for name in kx.__all__} | {kind.__name__: kind for kind in RETURNED}
    return [line for name, item in items.items() for line in describe(name, item)]


def test_the_interface_is_pinned():
    assert interface() == Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.slow
def test_the_numerical_core_loads_no_table_or_figure_library():
    script = (
        "import sys; from krigax import krige, cokrige, cross_validate, fit, variogram, design_sampling; "
    )
    script += "print({'pandas', 'xarray', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
        == "set()\n"
    )
