"""A site as one .npz file: its data, model and options. It holds arrays and JSON, and never code."""

from __future__ import annotations

import inspect
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from tokenize import TokenError

import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import dtype_name, refuse_traced
from krigax.base.notices import collected_notices
from krigax.base.typing import Columns, FilePath, Json
from krigax.conditioning.site import Site
from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.lines import FixedHead, Flux, MeasuredGradient, NoFlow
from krigax.geometry.search import Search
from krigax.geometry.wells import Well
from krigax.io.atomic import atomic_write
from krigax.io.crs import check_crs
from krigax.io.models.catalogue import check_model
from krigax.io.models.files import decode_model, encode_model
from krigax.io.source import existing, naming
from krigax.models.fault import faults_in
from krigax.problem.censored import Censoring
from krigax.problem.frames import Frame
from krigax.problem.line_covariates import Known, Nearby
from krigax.problem.matching import Labels
from krigax.problem.neighborhoods import checked_barriers
from krigax.problem.options import Options
from krigax.problem.request import Query, Request
from krigax.problem.samples import Variable
from krigax.runtime.execution import Execution
from krigax.strategies.fields import jobs_of

# Version 2 has times. A site with none is written as version 1.
_FORMAT, _VERSIONS = "krigax-conditioned", (1, 2)
MAX_BYTES = 2**32


@dataclass(frozen=True, eq=False)
class _Tabulated(Nearby):
    """What `boundary_covariates` gave, since the function itself cannot be saved."""

    coords: Float[np.ndarray, "m d"]
    values: Float[np.ndarray, "m c"]

    def find(self, places: Float[np.ndarray, "m d"], count: int) -> Known:
        return Known(self.coords, self.values)


# The only classes that a file can name.
_KINDS: dict[str, type] = {
    kind.__name__.lstrip("_"): kind
    for kind in (
        Variable,
        Censoring,
        Labels,
        Search,
        Anisotropy,
        FixedHead,
        NoFlow,
        Flux,
        MeasuredGradient,
        Well,
        _Tabulated,
    )
}


def save_site(site: Site, path: FilePath) -> Path:
    """Write the site to one .npz file, and return its path."""
    refuse_traced("a site cannot be saved under jit, vmap or grad; save it once the call has returned", site)
    problem, arrays = site.problem, dict[str, np.ndarray]()
    options = {item.name: getattr(problem.options, item.name) for item in fields(Options) if item.init}
    options |= {
        "dtype": dtype_name(problem.options.dtype),
        "barriers": checked_barriers(options["barriers"]) or None,
    }
    del options["execution"]  # it concerns the machine, and not the answer
    if not problem.options.timed:
        del options["time_kind"]
    header = {
        "format": _FORMAT,
        "version": _VERSIONS[problem.options.timed],
        "model": encode_model(problem.model),
        "fitted": encode_model(site.model),
        "variables": _encoded(_without_functions(site), arrays),
        "options": {name: _encoded(value, arrays) for name, value in options.items()},
        "labels": _encoded(site.labels, arrays),
        "crs": problem.frame.data_crs,
        "findings": site.found,
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    if (size := sum(array.nbytes for array in arrays.values())) > MAX_BYTES:
        raise ValueError(f"the data take {size:,} bytes, past the limit of {MAX_BYTES:,} for a saved site")
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    return Path(path)


def load_site(path: FilePath, execution: Execution | None) -> Site:
    """Return the site in a file that `save_site` wrote. A damaged or newer file raises ValueError."""
    with naming(path := existing(path)):
        arrays = _read_arrays(path)
        try:
            return _site_of(_header(arrays), arrays, execution)
        except (KeyError, TypeError, AttributeError, IndexError, AssertionError, RecursionError) as error:
            raise ValueError(f"the file is damaged: {type(error).__name__}: {error}") from None


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size <= MAX_BYTES + 2**20:
                return {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        ValueError,
        MemoryError,
        RuntimeError,
        SyntaxError,
        TokenError,
    ) as error:
        raise ValueError(f"the file is damaged, or is not one that Conditioned.save wrote: {error}") from None
    raise ValueError(f"the arrays take {size:,} bytes, past the limit of {MAX_BYTES:,} for a saved site")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array: np.ndarray = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # reading to the end is what checks the member's checksum
            raise ValueError(f"{name} is longer than its header says")
    return array


def _header(arrays: Mapping[str, np.ndarray]) -> dict[str, PyTree]:
    """Return the file's JSON header, after checking its format and version."""
    try:
        header = json.loads(arrays["header"].tobytes())
    except (KeyError, ValueError):
        header = None
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise ValueError("this is not a saved krigax site; Conditioned.save writes them")
    timed = isinstance(options := header.get("options"), dict) and "time_kind" in options
    if (version := header.get("version")) != _VERSIONS[timed]:
        raise ValueError(
            f"the file has format version {version!r}, and this krigax reads {_VERSIONS[timed]}; "
            "upgrade krigax"
        )
    return header


def _site_of(
    header: Mapping[str, PyTree], arrays: Mapping[str, np.ndarray], execution: Execution | None
) -> Site:
    """Rebuild the site from a file's header and arrays, without fitting again."""
    variables, labels = (_decoded(header[name], arrays) for name in ("variables", "labels"))
    options = Options(
        **{name: _decoded(value, arrays) for name, value in header["options"].items()}, execution=execution
    )
    model, fitted = (check_model(decode_model(header[name])) for name in ("model", "fitted"))
    if options.barriers and not faults_in(fitted):
        # In an older file the default took barriers as screens, as its fitted model still does.
        model = fitted
    if not isinstance(labels, Labels):
        raise TypeError("its labels are of another kind")
    crs = check_crs(header["crs"])
    # The warnings about the data were given when the site was first conditioned.
    with collected_notices():
        site = Site.of(Request(variables, model, options, labels, Query(None, Frame(crs, crs))))
        return replace(site, found=tuple(map(str, header.get("findings", ())))).with_fitted(fitted)


def _without_functions(site: Site) -> list[Variable]:
    """Return the site's variables, with any `boundary_covariates` function replaced by its values."""
    first, *others = variables = site.problem.variables
    function, places, values = first.boundary_covariates, [], []
    if not callable(function):
        return variables

    def recorded(at: Float[np.ndarray, "m d"]) -> Columns:
        assert callable(function)
        places.append(at.copy())
        values.append(np.asarray(function(at), float).reshape(len(at), -1))
        return values[-1]

    # Each field with gaps has its own points along the lines.
    with collected_notices(), site.working():
        jobs_of(site.with_variables([replace(first, boundary_covariates=recorded), *others]).problem)
    tabulated = _Tabulated(np.concatenate(places), np.concatenate(values))
    return [replace(first, boundary_covariates=tabulated), *others]


def _encoded(value: object, arrays: dict[str, np.ndarray]) -> Json:
    """Return the value as JSON. Each array is added to `arrays`, and its name takes its place."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | str | None):
        return value
    if isinstance(value, list | tuple):
        return [_encoded(item, arrays) for item in value]
    if _KINDS.get(name := type(value).__name__.lstrip("_")) is type(value):
        # A variable's times are among its coordinates by now.
        keywords = [keyword for keyword in inspect.signature(type(value)).parameters if keyword != "times"]
        return {"type": name} | {keyword: _encoded(getattr(value, keyword), arrays) for keyword in keywords}
    if (array := np.asarray(value)).dtype.kind not in "biuf":
        raise ValueError(f"the site holds a {type(value).__name__}, which cannot be saved")
    arrays[key := f"array_{len(arrays)}"] = array
    return {"array": key}


def _decoded(value: Json, arrays: Mapping[str, np.ndarray]) -> PyTree:
    """Return the value that `_encoded` was given, with tuples for its lists."""
    if isinstance(value, list):
        return tuple(_decoded(item, arrays) for item in value)
    if not isinstance(value, Mapping):
        return value
    if "array" in value:
        return arrays[str(value["array"])]
    keywords = {name: _decoded(item, arrays) for name, item in value.items() if name != "type"}
    return _KINDS[str(value["type"])](**keywords)
