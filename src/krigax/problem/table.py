"""The data of all variables, and the boundary conditions, as one table of observations."""

from collections.abc import Sequence

import numpy as np

from krigax.base.arrays import Array, namespace
from krigax.engine.observations import Observations, Sites
from krigax.geometry.conditions import Conditions
from krigax.geometry.neighbors.host import Probe
from krigax.problem.samples import Sample


def build_table(
    samples: Sequence[Sample],
    conditions: Sequence[Conditions],
    probes: Sequence[Probe],
    centres: Sequence[Array],
    covariate_centres: Sequence[Array],
    along_lines: Sequence[Array],
) -> Observations:
    sizes = [len(probe.points) for probe in probes]

    def column(parts: dict[int, Array], tail: tuple[int, ...] = ()) -> Array:
        """The given groups' entries, and zeros for the others."""
        filled = [parts[i] if i in parts else np.zeros((size, *tail)) for i, size in enumerate(sizes)]
        return filled[0] if len(filled) == 1 else namespace(filled).concatenate(filled)

    lines = dict(enumerate(conditions, len(samples)))
    values = {i: sample.values for i, sample in enumerate(samples)}
    values |= {i: line.value[:, None] * np.ones((1, len(centres[0]))) for i, line in lines.items()}
    offsets = [centre[None] for centre in centres] + [
        centres[0][None] * (not c.direction.any()) for c in conditions
    ]
    directions = {i: line.direction for i, line in lines.items() if line.direction.any()}
    covariates = [{i: s.covariates - covariate_centres[i][None]} for i, s in enumerate(samples)]
    for (i, line), own in zip(lines.items(), along_lines, strict=False):
        covariates[0][i] = own - covariate_centres[0][None] * (not line.direction.any())
    noises = {i: sample.noise for i, sample in enumerate(samples) if sample.noise is not None}
    points = column(dict(enumerate(probe.points for probe in probes)))
    owner = [*range(len(samples)), *[0] * len(conditions)]
    sites = Sites(
        position=tuple(points.T),
        variable=np.repeat(owner, sizes).astype(np.int32) if len(samples) > 1 else None,
        direction=tuple(column(directions, points.shape[1:]).T) if directions else None,
        covariates=tuple(
            column({i: own[:, c] for i, own in parts.items()})
            for parts, centre in zip(covariates, covariate_centres, strict=True)
            for c in range(len(centre))
        ),
        noise=column(noises) if noises else None,
    )
    residuals = column({i: own - offsets[i] for i, own in values.items()})
    if residuals.shape[1] > 1:
        xp = namespace(residuals)
        residuals = xp.where(xp.isnan(residuals), 0, residuals)
    return Observations(sites, residuals, column(values))


def present_rows(samples: Sequence[Sample], probes: Sequence[Probe]) -> Array:
    known = {i: sample.present for i, sample in enumerate(samples) if sample.present is not None}
    parts = [known.get(i, np.ones(len(probe.points), dtype=bool)) for i, probe in enumerate(probes)]
    return namespace(parts).concatenate(parts) if known else None
