"""Parameter files of cokb3d."""

from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from krigax.io.gslib.jobs import Cokb3dJob, DataFile, SearchLimits
from krigax.io.gslib.lines import ParameterLines
from krigax.io.gslib.parts import Ellipsoid, Shape, read_frame, read_trimming, read_variogram
from krigax.models.bounded import Nugget
from krigax.models.joint import Coregionalization


def read_cokb3d(lines: ParameterLines, path: Path) -> Cokb3dJob:
    name = lines.file_name("the file with data")
    (count,) = lines.integers(1, "the number of variables", 1)
    columns = lines.integers(3 + count, "the columns for x, y, z and the variables")
    trimming = read_trimming(lines)
    if lines.integers(1, "the choice of co-located cokriging")[0]:
        raise lines.error("krigax lacks co-located cokriging; set it to 0 and put the covariate in the data")
    lines.file_name("the gridded covariate")
    lines.numbers(1, "the covariate's column")
    frame = read_frame(lines)
    least, most, most_secondary = lines.integers(3, "the least and most primary, and most secondary data")
    if most < max(least, 1):
        raise lines.error("the most primary data must be at least 1, and no fewer than the least")
    radii = [tuple(lines.numbers(3, f"the {which} search radii")) for which in ("primary", "secondary")]
    angles = tuple(lines.numbers(3, "the search angles"))
    primary, secondary = (Ellipsoid(angles, lengths) for lengths in radii)
    (code,) = lines.numbers(1, "the kriging type")
    kind = lines.choose(code, "the kriging type", ("simple", "standardized", "ordinary"))
    means = lines.numbers(count, "the means")
    sills = _read_sills(lines, count)

    ndim = frame.dimensions(columns[2], [primary, secondary, *(shape.ellipsoid for shape in sills if shape)])
    terms = [(shape.model(1, ndim) if shape else Nugget(1), matrix) for shape, matrix in sills.items()]
    return Cokb3dJob(
        path=path,
        data=DataFile(name, tuple(columns[:3]), tuple(columns[3:])),
        trimming=trimming,
        search=SearchLimits(max(least, 1), most, primary.radii[0], primary.anisotropy(ndim)),
        secondary_search=SearchLimits(0, most_secondary, secondary.radii[0], secondary.anisotropy(ndim)),
        model=Coregionalization([term for term in terms if term[1].any()] or terms),
        kind=kind,
        means=tuple(means),
        **frame.fields(ndim),
    )


def _read_sills(lines: ParameterLines, count: int) -> dict[Shape | None, np.ndarray]:
    """The matrix of sills of each structure; None stands for the nugget."""
    variograms: dict[tuple[int, int], tuple[float, list[tuple[Shape, float]]]] = {}
    while lines.peek():
        first, second = sorted(lines.integers(2, "the two variables of a variogram", 1))
        pair = (first - 1, second - 1)
        variogram = read_variogram(lines)
        # cokb3d's own template keeps the variograms of variables that are not in use.
        if second <= count and variograms.setdefault(pair, variogram) != variogram:
            raise lines.error(f"variables {first} and {second} have two different variograms; keep one")
    for pair in combinations_with_replacement(range(count), 2):
        if pair not in variograms:
            raise ValueError(f"there is no variogram for variables {pair[0] + 1} and {pair[1] + 1}; add it")
    sills: dict[Shape | None, np.ndarray] = {}
    for (row, column), (nugget, structures) in variograms.items():
        for shape, sill in [(None, nugget), *structures]:
            matrix = sills.setdefault(shape, np.zeros((count, count)))
            matrix[row, column] = matrix[column, row] = matrix[row, column] + sill
    return sills
