"""Conditioning once, to predict, sample and validate many times."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NoReturn, Unpack

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from krigax.base.arrays import is_traced, refuse_traced, to_host
from krigax.base.times import TimesLike
from krigax.base.typing import Array, ArrayLike, Columns, FilePath, ScalarLike
from krigax.conditioning.cross_validation import validate
from krigax.conditioning.files import load_site, save_site
from krigax.conditioning.likelihood import log_likelihood_of
from krigax.conditioning.plan import Plan, plan_of
from krigax.conditioning.prediction import predict
from krigax.conditioning.sampling import sample, sample_from_normals
from krigax.conditioning.site import Site
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.options import AnyModel, JointKeywords, Options, RunKeywords, VariableKeywords
from krigax.problem.request import Query, Request
from krigax.problem.samples import Variable, split_arguments
from krigax.problem.targets import Places
from krigax.results.kriging import KrigingResult
from krigax.results.provenance import findings_as_text
from krigax.results.simulation import Simulation
from krigax.results.validation import CrossValidation
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import run_with, verb
from krigax.validation.held_out import Folds

_ABOUT_TARGETS = (
    "target_covariates",
    "target_times",
    "block",
    "block_points",
    "gradient",
    "covariance",
    "mask",
    "progress",
)


class ConditionKeywords(RunKeywords, VariableKeywords, JointKeywords, total=False):
    """The keyword arguments of `condition`."""


@verb
def condition(
    coords: ArrayLike | Sequence[Variable],
    values: ArrayLike | AnyModel | None = None,
    model: AnyModel | None = None,
    **options: Unpack[ConditionKeywords],
) -> Conditioned:
    """Check and merge the data, fit a model if none is given, and index and factor what the targets share.

    For several variables, call it as ``condition(variables, joint_model, predict=0)``.

    Parameters
    ----------
    coords, values, model : as for `krige`. The data are copied.
    **options : those of `krige` or `cokrige`, but for the ones about targets, which go to `predict`.

    Examples
    --------
    >>> from krigax import Linear
    >>> site = condition([[0, 0], [10, 0]], [1, 3], Linear(1))
    >>> site.predict([[5, 0]]).estimate.round(9), site.plan.strategy
    (array([2.]), 'dense')
    """
    keywords = dict(options)
    for name in keywords.keys() & _ABOUT_TARGETS:
        raise TypeError(f"condition() does not take {name}=, which concerns the targets: give it to predict")
    variables, model = split_arguments("condition", coords, values, model, keywords)
    request = Request.of(variables, model, Options.from_keywords("condition", keywords))
    return Conditioned._of(Site.of(request.copied()))


@verb
def load(path: FilePath, *, execution: Execution | None = None) -> Conditioned:
    """Read a site that `Conditioned.save` wrote. Nothing is fitted again, and nothing in the file is run."""
    return Conditioned._of(load_site(path, execution))


class Conditioned:
    """A model conditioned on data, as `condition` and `load` return it.

    It is an immutable pytree, which passes through `jit`, `vmap` and `grad` whether it was made outside or
    inside them.
    """

    def __init__(self) -> None:
        raise TypeError("a Conditioned is made by krigax.condition or krigax.load")

    @property
    def model(self) -> Covariance | Intrinsic:
        """The model in use: the given one, or the one that the default fitted, with a member per field."""
        return self._site.model

    @property
    def findings(self) -> str:
        """The scale, nugget, anisotropy and warp that the default found, in plain words."""
        return findings_as_text(self._site.findings)

    @property
    def plan(self) -> Plan:
        """The strategy and why it was chosen, the systems' count and size, the device and the memory."""
        return plan_of(self._site)

    @verb
    def predict(
        self,
        targets: Places,
        *,
        target_covariates: Columns | None = None,
        target_times: TimesLike | None = None,
        block: ScalarLike | ArrayLike | None = None,
        block_points: int | Sequence[int] = 4,
        gradient: bool = False,
        covariance: bool = False,
        mask: ArrayLike | None = None,
        progress: bool | None = None,
    ) -> KrigingResult:
        """Return what `krige` gives at these targets, for the cost of their own neighbourhoods or patches.

        Two requests condition the site again: `block` with the default, whose model must then have no warp,
        and `target_covariates` that are needed along boundaries.
        """
        options = self._site.problem.options.at_targets(block, block_points, gradient)
        return predict(
            *self._site_and_query(targets, target_covariates, target_times, mask, options),
            progress,
            covariance,
        )

    @verb
    def sample(
        self,
        targets: Places,
        size: int | None = None,
        seed: int | Array | None = None,
        *,
        normals: ArrayLike | None = None,
        keep: bool = True,
        target_covariates: Columns | None = None,
        target_times: TimesLike | None = None,
        block: ScalarLike | ArrayLike | None = None,
        block_points: int | Sequence[int] = 4,
        mask: ArrayLike | None = None,
        progress: bool | None = None,
    ) -> Simulation:
        """Return what `simulate` gives at these targets: by default, 100 realizations from the seed 0.

        Parameters
        ----------
        normals : in place of `size` and `seed`, independent standard normal numbers, of which the
            realizations are a differentiable function. They are shaped like the estimate, with a last axis
            for several realizations. There may be up to 5,000 targets.
        """
        options = self._site.problem.options.at_targets(block, block_points, False)
        site, query = self._site_and_query(targets, target_covariates, target_times, mask, options)
        if normals is None:
            return sample(
                site, query, 100 if size is None else size, 0 if seed is None else seed, keep, progress
            )
        if size is not None or seed is not None or not keep:
            raise ValueError("normals= decides the realizations, so it takes no size=, seed= or keep=False")
        return sample_from_normals(site, query, normals)

    @verb
    def cross_validate(
        self,
        folds: Folds = None,
        *,
        seed: int = 0,
        remove: Literal["value", "site"] = "value",
        progress: bool | None = None,
    ) -> CrossValidation:
        """Return what `krigax.cross_validate` gives.

        If the default was fitted here, it is fitted without each fold.
        """
        return validate(self._site, folds, seed, remove, progress)

    @verb
    def log_likelihood(self, method: Literal["reml", "ml"] = "reml") -> Array:
        """Return what `krigax.log_likelihood` gives for the `model`, on the scale of any transform."""
        return log_likelihood_of(self._site, method)

    def save(self, path: FilePath) -> Path:
        """Write the data, the model and the options to one .npz file, for `krigax.load`."""
        return save_site(self._site, path)

    def __repr__(self) -> str:
        if "_made" not in vars(self):  # its leaves may be anything at all
            return f"Conditioned({len(self._leaves)} leaves)"
        job = self._site.problem.job
        return (
            f"Conditioned({job.size:,} observations, {job.table.values.shape[1]:,} field(s), {job.strategy})"
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Conditioned cannot be changed: condition again")

    def __reduce__(self) -> tuple[object, tuple[Site]]:
        # With x64 off, JAX would round its own arrays to float32 as they are unpickled.
        return Conditioned._of, (to_host(self._site),)

    @property
    def _execution(self) -> Execution:
        site: Site = vars(self).get("_made") or self._structure.unflatten(self._leaves)
        return site.problem.job.execution

    def _site_and_query(
        self,
        targets: Places,
        covariates: Columns | None,
        times: TimesLike | None,
        mask: ArrayLike | None,
        options: Options,
    ) -> tuple[Site, Query]:
        """Return the site adapted to these targets and options, and the query for them."""
        site = self._site
        query = Query.later(site.problem, site.labels, targets, covariates, mask).at_times(
            times, options.time_kind
        )
        if (variables := query.along_lines(site.problem.variables, options)) is not None:
            refuse_traced(
                "a traced site cannot take the covariates along its boundaries from target_covariates=: "
                "give boundary_covariates= to condition",
                site.problem.primary.coords,
            )
            site = site.with_variables(variables)
        return site.at_targets(options), query

    # As a pytree, it holds either the site or its leaves, and makes the other when that is first needed.

    _leaves: list[PyTree]
    _structure: PyTreeDef
    _was_traced: bool

    @classmethod
    def _of(cls, site: Site) -> Conditioned:
        made = object.__new__(cls)
        site = site.prepared()
        leaves, structure = jax.tree.flatten(site)
        vars(made).update(_made=site, _leaves=leaves, _structure=structure, _was_traced=is_traced(leaves))
        return made

    @property
    def _site(self) -> Site:
        """The site, which is rebuilt from the leaves if this object came out of a JAX transformation."""
        site: Site | None = vars(self).get("_made")
        if site is not None:
            return site
        leaves = self._leaves if is_traced(self._leaves) else [np.asarray(leaf)[()] for leaf in self._leaves]
        site = self._structure.unflatten(leaves)
        assert site is not None
        if site.problem.job.table.values.ndim != 2:
            raise ValueError("this is a batch of conditioned sites: map over it with jax.vmap")
        if self._was_traced and not is_traced(leaves):
            # Tracing hid which rows are missing or repeated, which a plain call must know.
            site = site.with_variables(site.problem.variables).with_fitted(site.model).prepared()
        vars(self)["_made"] = site
        return site

    def _flatten(self) -> tuple[list[PyTree], tuple[PyTreeDef, bool]]:
        """Return the leaves and the structure.

        The first call puts the arrays on the device, so that passing the site to `jit` copies nothing.
        """
        if jax.enable_x64.value and "_placed" not in vars(self) and not self._was_traced:
            place = partial(jax.device_put, self._leaves)
            with jax.core.eval_context():
                vars(self).update(_leaves=run_with(self._execution, place), _placed=True)
        return self._leaves, (self._structure, self._was_traced)

    @classmethod
    def _unflatten(cls, constant: tuple[PyTreeDef, bool], leaves: Iterable[PyTree]) -> Conditioned:
        made = object.__new__(cls)
        vars(made).update(_leaves=list(leaves), _structure=constant[0], _was_traced=constant[1], _placed=True)
        return made


jax.tree_util.register_pytree_node(Conditioned, Conditioned._flatten, Conditioned._unflatten)
