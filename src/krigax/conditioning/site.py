"""The state behind `Conditioned` and every verb: a problem, and the strategies that solve its fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from krigax.base.arrays import is_traced, known, precision
from krigax.base.typing import Array
from krigax.conditioning.groundwater_checks import check_groundwater
from krigax.fitting.automatic.findings import findings_of
from krigax.fitting.composite.default import takes_composite_default, with_composite_default
from krigax.fitting.identify import Identified, check_identifiable, identify_each, takes_warp
from krigax.geometry.grid import Grid
from krigax.models.automatic import Automatic, MixedMatern
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.models.per_field import PerField, Stacked, model_of_field
from krigax.problem.matching import Labels
from krigax.problem.options import Options
from krigax.problem.pose import Problem, pose_with_notices, with_support
from krigax.problem.request import Request
from krigax.problem.samples import Variable
from krigax.results.provenance import Provenance, record
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.execution import threads_of
from krigax.runtime.threads import in_threads
from krigax.strategies.fields import jobs_of
from krigax.strategies.strategy import Strategy


class Solution(NamedTuple):
    """The strategies that solve a site's fields, and the model that they use."""

    groups: tuple[Strategy, ...]  # each of some of the fields
    model: Covariance | Intrinsic  # the problem's, or the one that was fitted to it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Site:
    """A checked problem, as a pytree.

    It is solved when first needed, so a verb pays only for what it uses.
    """

    problem: Problem
    labels: Labels = field(metadata={"static": True})
    solved: Solution | None = None
    # The findings of a default that was fitted before the problem was posed, as that in time is.
    found: tuple[str, ...] = field(default=(), metadata={"static": True})

    @classmethod
    def of(cls, request: Request) -> Site:
        """Return the site of a request, checked but not yet factored.

        It is not yet fitted either, unless the default's model decides how the problem is posed.
        """
        request, found = (
            with_composite_default(request) if takes_composite_default(request) else (request, ())
        )
        problem = request.pose()
        check_identifiable(problem)
        with precision(problem.job.dtype, problem):
            check_groundwater(problem)
        return cls(problem, request.labels, found=found)

    @contextmanager
    def working(self, *inputs: PyTree) -> Iterator[None]:
        """Set the precision and the BLAS threads for work on the site and these further inputs."""
        problem = self.problem
        with precision(problem.job.dtype, problem, inputs), one_blas_thread(problem.has_small_systems):
            yield

    @property
    def solution(self) -> Solution:
        if self.solved is None:
            object.__setattr__(self, "solved", self._solve(self.problem.model))
        assert self.solved is not None
        return self.solved

    @property
    def model(self) -> Covariance | Intrinsic:
        model = self.solution.model
        if isinstance(model, Stacked):
            fields = np.arange(self.problem.primary.values.shape[1])
            return PerField([model_of_field(model, np.array(number)) for number in fields])
        return model

    @property
    def findings(self) -> tuple[str, ...]:
        """What the default found for each field, in words. It is empty for another model, or a traced one."""
        if "_findings" not in vars(self):
            object.__setattr__(self, "_findings", self._in_words())
        found: tuple[str, ...] = vars(self)["_findings"]
        return found

    def prepared(self) -> Site:
        """Return the site with everything that does not depend on the targets indexed and factored."""
        (groups, model), threads = self.solution, threads_of(self.problem.job.execution)
        with self.working():
            if is_traced(groups) or len(groups) < threads:
                prepared = [group.prepared() for group in groups]
            else:
                prepared = in_threads(lambda group: group.prepared(), groups, threads, False)
        return replace(self, solved=Solution(tuple(prepared), model))

    def with_fitted(self, model: Covariance | Intrinsic) -> Site:
        """Return the site with the model that an earlier fit gave, so that it is not fitted again."""
        return replace(self, solved=self._solve(model) if self.problem.is_default else None)

    def with_variables(self, variables: Sequence[Variable]) -> Site:
        """Return the site posed again with these variables, without repeating the warnings about its data."""
        problem = self.problem
        with precision(problem.job.dtype, problem, variables):
            again = pose_with_notices(variables, problem.model, problem.options)[0]
        return Site(replace(again, frame=problem.frame), self.labels, found=self.found)

    def at_targets(self, options: Options) -> Site:
        """Return the site adapted to the blocks and gradients that the options ask for.

        For blocks, the default needs a model with no warp, so it may be fitted again.
        """
        if not any(asked.block is not None or asked.gradient for asked in (options, self.problem.options)):
            return self
        problem = self.problem.at_targets(options)
        if self.solved is None or (problem.is_default and takes_warp(problem) != takes_warp(self.problem)):
            return replace(self, problem=problem, solved=None)
        groups = tuple(
            group.using(with_support(group.job.predictor, options)) for group in self.solved.groups
        )
        return replace(self, problem=problem, solved=self.solved._replace(groups=groups))

    def provenance(self, problem: Problem, places: Grid | Float[Array, "t d"]) -> Provenance:
        """Return the record of how a result was made. `problem` is the site's, in the places' frame."""
        model = None if known(self.solution.model) is None else self.model
        is_many = self.problem.is_default and model is not None and len(self.solution.groups) > 1
        return replace(
            record(problem, places), model=model, findings=_Findings(self) if is_many else self.findings
        )

    def _solve(self, model: Covariance | Intrinsic) -> Solution:
        """Divide the fields into groups and give each its strategy, fitting the default if need be."""
        problem = self.problem
        with self.working(model):
            found = identify_each(replace(problem, model=model), jobs_of(problem))
        groups = tuple(identified.strategy for identified in found)
        return Solution(groups, _models_of(problem, found) if problem.is_default else model)

    def _in_words(self) -> tuple[str, ...]:
        """Return the findings of the default for each field."""
        problem, groups = self.problem, self.solution.groups
        if not problem.is_default or is_traced(groups):
            return self.found
        found = ["There are too few data."] * problem.primary.values.shape[1]
        for job in (group.job for group in groups):
            found[(job.fields or (0,))[0]] = findings_of(problem, job, self.labels)
        return tuple(found)


class _Findings(Sequence[str]):
    """The findings for many fields, which are put into words only if they are read."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def __len__(self) -> int:
        return self._site.problem.primary.values.shape[1]

    def __getitem__(self, index: int) -> str:  # type: ignore[override]  # a slice works too
        return self._site.findings[index]

    def __reduce__(self) -> tuple[type, tuple[tuple[str, ...]]]:
        return tuple, (self._site.findings,)


def _models_of(problem: Problem, found: Sequence[Identified]) -> Covariance:
    """Return the default's model, or that of each field. A field with too few data has one of no variance."""
    first, count = found[0], problem.primary.values.shape[1]
    assert first.model is not None
    if problem.primary.given.values.ndim == 1:
        return first.model
    if count > 1 and first.strategy.job.fields is None:
        return Stacked(first.model) if first.mode is not None else first.model
    models = [Automatic(MixedMatern(0, 1, 0.5), count=0)] * count
    for strategy, model, _ in found:
        assert model is not None
        models[(strategy.job.fields or (0,))[0]] = model
    return PerField(models)
