"""The data of all variables, and the boundary conditions, as one table of observations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from krigax.base.arrays import constant, namespace
from krigax.base.typing import Array, Scalar
from krigax.engine.observations import Observations, Sites
from krigax.geometry.conditions import Conditions
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.placement import Placement
from krigax.geometry.search import tie_tolerance
from krigax.geometry.sphere import tangent_vector
from krigax.problem.line_covariates import Known, at_conditions
from krigax.problem.samples import Sample


@dataclass(frozen=True)
class Rows:
    """Where the observations are: a probe for each variable, and then for each kind of condition."""

    conditions: tuple[Conditions, ...]
    placement: Placement
    probes: list[Probe]
    points: Float[Array, "n e"]  # of all the probes, held constant
    tolerance: Scalar  # distances that differ by less are tied

    @classmethod
    def of(
        cls, samples: Sequence[Sample], conditions: tuple[Conditions, ...], placement: Placement
    ) -> "Rows":
        places = [sample.coords for sample in samples] + [group.position for group in conditions]
        probes = list(map(placement.probe, places))
        points = constant(namespace(probes).concatenate([probe.points for probe in probes]))
        offset = 0 if placement.geographic else namespace(points).abs(placement.origin).max()
        return cls(conditions, placement, probes, points, tie_tolerance(points, offset))


def build_table(
    samples: Sequence[Sample],
    rows: Rows,
    centres: Sequence[Float[Array, " r"]],
    covariate_centres: Sequence[Float[Array, " c"]],
) -> Observations:
    """Return the observations: the rows of each variable, then those of each kind of condition."""
    conditions, probes, first, along_lines = rows.conditions, rows.probes, samples[0], []
    if conditions and first.covariates.size:
        known = Known(first.coords, first.covariates)
        along_lines = at_conditions(conditions, known, first.given.boundary_covariates, rows.placement)
    if rows.placement.geographic:
        conditions = tuple(map(_embedded, conditions, probes[len(samples) :]))
    sizes = [len(probe.points) for probe in probes]

    def column(parts: Mapping[int, Array], tail: tuple[int, ...] = ()) -> Array:
        """Return one column of the table, with the given groups' entries and zeros for the others."""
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
    for (i, line), entries in zip(lines.items(), along_lines, strict=False):
        covariates[0][i] = entries - covariate_centres[0][None] * (not line.direction.any())
    noises = {i: sample.noise for i, sample in enumerate(samples) if sample.noise is not None}
    # Censored fields are answered one at a time, from tables of their own.
    sides = {i: s.censoring[:, 0] for i, s in enumerate(samples) if s.censoring is not None}
    points = column(dict(enumerate(probe.points for probe in probes)))
    owner = [*range(len(samples)), *[0] * len(conditions)]
    sites = Sites(
        position=tuple(points.T),
        variable=np.repeat(owner, sizes).astype(np.int32) if len(samples) > 1 else None,
        direction=tuple(column(directions, points.shape[1:]).T) if directions else None,
        covariates=tuple(
            column({i: entries[:, c] for i, entries in parts.items()})
            for parts, centre in zip(covariates, covariate_centres, strict=True)
            for c in range(len(centre))
        ),
        noise=column(noises) if noises else None,
        censoring=column(sides) if sides and len(centres[0]) == 1 else None,
    )
    residuals = column({i: entries - offsets[i] for i, entries in values.items()})
    if residuals.shape[1] > 1:
        xp = namespace(residuals)
        residuals = xp.where(xp.isnan(residuals), 0, residuals)
    return Observations(sites, residuals, column(values))


def with_chart(table: Observations, rows: Rows) -> Observations:
    """Return the table with the degrees, and any times, that a drift on the sphere is a function of."""
    plans = [probe.plan for probe in rows.probes]
    chart = (*namespace(plans).concatenate(plans).T, *table.sites.position[3:])
    return replace(table, sites=replace(table.sites, chart=chart))


def _embedded(conditions: Conditions, probe: Probe) -> Conditions:
    """Return the conditions with their directions as 3-D vectors tangent to the sphere."""
    return conditions._replace(
        direction=np.stack(tangent_vector(tuple(probe.points.T), *conditions.direction.T), 1)
    )


def present_rows(samples: Sequence[Sample], probes: Sequence[Probe]) -> Bool[Array, " n"] | None:
    """Return whether each row of the table counts, or None if all are known to."""
    known = {i: sample.present for i, sample in enumerate(samples) if sample.present is not None}
    parts = [known.get(i, np.ones(len(probe.points), dtype=bool)) for i, probe in enumerate(probes)]
    return namespace(parts).concatenate(parts) if known else None
