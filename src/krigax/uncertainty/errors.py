"""Draws of kriging's errors: a field from the model, less its own kriging from the places of the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int, UInt32

from krigax.base.arrays import cast, namespace, safe_sqrt
from krigax.base.typing import Array
from krigax.engine.observations import Sites
from krigax.models.forecast import Forecast
from krigax.problem.job import Job
from krigax.runtime.execution import threads_of
from krigax.runtime.targets import Targets
from krigax.runtime.threads import in_threads
from krigax.strategies.catalogue import strategy_of
from krigax.uncertainty.drawing import Layout, Streams, draw_at
from krigax.uncertainty.prior import Prior, prior_of
from krigax.uncertainty.weights import Weights, can_keep_weights, run_for_weights

MAX_NODES = 10_000_000
_VALUES_IN_CACHE = 2**18


@dataclass(frozen=True)
class Sampler:
    """Draws one field at targets that have no mask. With no data, `job` gives only the model and setting."""

    job: Job
    targets: Targets
    prior: Prior
    layout: Layout
    rescaled: bool  # the errors' size is not the forecast's, but that of the job's own kriging
    variance: Float[Array, "t 1"] | None  # of that kriging, if it has been run

    @classmethod
    def of(
        cls,
        job: Job,
        targets: Targets,
        variables: int,
        conditional: bool,
        rescaled: bool,
        weights: Weights | None = None,
    ) -> "Sampler":
        """Return the sampler of a job, with its prior factored at the data and the targets.

        Every variable gets nodes at the targets, so that one seed gives one joint draw of them all.
        """
        setting, data = job.predictor.setting, job.table.sites[: job.size if conditional else 0]
        points = job.placement.probe(targets.coords(np.arange(targets.size))).points
        xp, count = namespace(points, setting, data), len(data.position[0])
        if setting.block is not None:
            points = (points[:, None] + setting.block.offsets[None]).reshape(-1, points.shape[1])
        point_index = np.arange(len(points), dtype=np.int32).reshape(targets.size, -1)

        def joined(first: Array, rest: Array) -> Array:
            return xp.concatenate([first, *[rest.astype(first.dtype)] * variables])

        tags = np.repeat(np.arange(variables, dtype=np.int32), len(points))
        nodes = Sites(
            tuple(map(joined, data.position, points.T)),
            None if data.variable is None else np.concatenate([data.variable, tags]),
            data.direction and tuple(joined(step, np.zeros(len(points))) for step in data.direction),
        )
        with_nugget = len(nodes.position[0]) if setting.block is None else count
        prior = prior_of(job.kriging, nodes, variables, with_nugget, job.execution)
        variance = None
        if conditional and weights is None and can_keep_weights(job, targets):
            outcome, weights = run_for_weights(_kriging_of(job, np.zeros((job.size, 1), job.dtype)), targets)
            variance = outcome["variance"]
        of_targets = point_index + count + setting.predict * point_index.size
        layout = Layout.of(count, data.noise, of_targets, weights, prior, job.execution)
        return cls(job, targets, prior, layout, rescaled, variance)

    @property
    def nodes(self) -> int:
        return len(self.prior.site)

    def draw(
        self, forecast: Forecast, key: UInt32[Array, " 2"], field: int, numbers: Int[np.ndarray, " r"]
    ) -> Float[Array, "t r"]:
        """Return the realizations with these numbers, of a forecast whose arrays are (t, 1)."""
        job, count = self.job, len(numbers)
        streams = Streams(key, np.array([field], np.uint32), numbers.astype(np.uint32))
        drawn = draw_at(self.prior, self.layout, streams, self.targets.size, job.execution)
        at_data, at_targets = cast(drawn, job.dtype)
        variance, kriged = self.variance, None
        if len(at_data) and self.layout.weights is None:
            outcome = strategy_of(_kriging_of(job, at_data)).run(self.targets)
            kriged, variance = outcome["estimate"], outcome["variance"][:, :1]
        deviation = safe_sqrt(variance) if self.rescaled and variance is not None else forecast.deviation
        xp = namespace(forecast, deviation, at_targets)
        scale = xp.where(deviation > 0, 1 / xp.where(deviation > 0, deviation, 1), 0)
        if xp is not np:
            return forecast.at_score(scale * (at_targets if kriged is None else at_targets - kriged))
        values, step = np.require(at_targets, requirements="W"), max(1, _VALUES_IN_CACHE // count)

        def finish(start: int) -> None:
            rows = slice(start, start + step)
            scores = values[rows]
            if kriged is not None:
                scores -= kriged[rows]
            part = forecast.picked(rows)
            if part.is_normal:  # in place, which takes less than half the time
                scores *= scale[rows] * part.deviation
                scores += part.origin + part.mean
            else:
                values[rows] = part.at_score(scale[rows] * scores)

        in_threads(finish, range(0, len(values), step), threads_of(job.execution), False)
        return values


def _kriging_of(job: Job, fields: Float[Array, "n r"]) -> Job:
    """Return the job with these simulated fields in place of its data."""
    # The values would only pin a target on a datum, where the error is 0, so zeros will do.
    table = replace(job.table, residuals=fields, values=np.zeros(fields.shape, job.dtype))
    centre = np.zeros(fields.shape[1], job.dtype)
    setting = replace(job.predictor.setting, centre=centre, spread=centre + np.inf)
    return replace(
        job, table=table, predictor=replace(job.predictor, setting=setting), fields=None, had_gaps=False
    )


def refuse_too_many(job: Job, targets: int, variables: int) -> None:
    """Raise ValueError if a simulation would have more than `MAX_NODES` nodes."""
    block = job.predictor.setting.block
    nodes = job.size + targets * variables * (1 if block is None else len(block.offsets))
    if nodes > MAX_NODES:
        raise ValueError(
            f"a simulation of {nodes:,} points, counting the data and each target of each variable, is past "
            f"the limit of {MAX_NODES:,}: use a larger cell, a mask or fewer block_points"
        )
