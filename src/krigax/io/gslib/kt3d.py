"""Parameter files of kt3d, with or without the drill-hole column."""

from pathlib import Path

from krigax.io.gslib.jobs import DataFile, Kt3dJob, SearchLimits
from krigax.io.gslib.lines import ParameterLines
from krigax.io.gslib.parts import Ellipsoid, read_frame, read_trimming, read_variogram
from krigax.models.bounded import Nugget
from krigax.models.model import Model

_KINDS = ("simple", "ordinary", "local_mean", "external_drift")
_MONOMIALS = ("x", "y", "z", "xx", "yy", "zz", "xy", "xz", "zy")


def read_kt3d(lines: ParameterLines, path: Path) -> Kt3dJob:
    data = _read_data_file(lines, "data")
    trimming = read_trimming(lines)
    mode = _read_mode(lines)
    jackknife = _read_data_file(lines, "jackknife data")
    frame = read_frame(lines)
    least, most = lines.integers(2, "the least and most data")
    if most < max(least, 1):
        raise lines.error("the most data must be at least 1, and no fewer than the least")
    (per_octant,) = lines.integers(1, "the most data per octant")
    radii = lines.numbers(3, "the search radii")
    search = Ellipsoid(tuple(lines.numbers(3, "the search angles")), tuple(radii))
    code, mean = lines.numbers(2, "the kriging type and the mean")
    kind = lines.choose(code, "the kriging type", _KINDS)
    flags = [
        lines.choose(flag, "a drift flag", ("off", "on")) for flag in lines.numbers(9, "the drift terms")
    ]
    drift = [term for term, flag in zip(_MONOMIALS, flags, strict=True) if flag == "on"]
    trend = lines.choose(lines.numbers(1, "what to estimate")[0], "what to estimate", ("variable", "trend"))
    gridded = DataFile(
        lines.file_name("the gridded file"), (), tuple(lines.integers(1, "the gridded column"))
    )
    nugget, structures = read_variogram(lines)

    ndim = frame.dimensions(data.axes[2], [search, *(shape.ellipsoid for shape, _ in structures)])
    parts: list[Model] = [Nugget(nugget)] if nugget or not structures else []
    parts += [shape.model(sill, ndim) for shape, sill in structures]
    if drift and kind in ("simple", "local_mean"):
        frame.notes.append("As in kt3d, drift terms have no effect on simple kriging.")
        drift = []
    job = Kt3dJob(
        path=path,
        data=data,
        trimming=trimming,
        search=SearchLimits(max(least, 1), most, radii[0], search.anisotropy(ndim), per_octant),
        model=sum(parts[1:], parts[0]),
        mode=mode,
        kind=kind,
        mean=mean if kind == "simple" else None,
        drift=tuple(tuple(term.count(axis) for axis in "xyz"[:ndim]) for term in drift),
        trend=trend == "trend",
        jackknife=jackknife if mode == "jackknife" else None,
        secondary_grid=gridded if mode == "grid" and kind in _KINDS[2:] else None,
        **frame.fields(ndim),
    )
    _check(job, drift)
    return job


def _read_data_file(lines: ParameterLines, what: str) -> DataFile:
    name = lines.file_name(f"the file with {what}")
    with_holes = len(lines.peek()) >= 6
    columns = [max(column, 0) for column in lines.integers(5 + with_holes, f"the columns of the {what}", -1)]
    holes, x, y, z, value, secondary = columns if with_holes else (0, *columns)
    return DataFile(name, (x, y, z), (value,), secondary, holes)


def _read_mode(lines: ParameterLines) -> str:
    (code,) = lines.numbers(1, "the option")
    if code < 0:
        raise lines.error("a negative option asks for indicator-type distributions, which krigax lacks")
    return lines.choose(code, "the option", ("grid", "cross", "jackknife"))


def _check(job: Kt3dJob, drift: list[str]) -> None:
    """Refuse a job that lacks a column that it needs, or asks for a jackknife by drill hole."""
    for term in drift:
        for axis, column in zip("xyz", job.data.axes, strict=True):
            if axis in term and not column:
                raise ValueError(f"the drift term {term} needs a column for {axis}; give one, or turn it off")
    files = [file for file in (job.data, job.jackknife) if file]
    if job.kind in _KINDS[2:] and not all(file.secondary for file in files):
        raise ValueError(f"kriging type {_KINDS.index(job.kind)} needs a column for the secondary variable")
    if job.jackknife and any(file.holes for file in files):
        raise ValueError("krigax lacks the jackknife by drill hole; set the DH column to 0")
