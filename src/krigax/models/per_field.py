"""A model for each field."""

from collections.abc import Sequence

import jax
from jaxtyping import Int

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Tree
from krigax.models.model import Covariance, Model


class PerField(Covariance):
    """A list of models, as the user gave it. It is checked as one model, and taken apart before any solve."""

    models: tuple[Model, ...]

    @property
    def _orders(self) -> tuple[int, ...]:
        return max(model._orders for model in self.models)

    def _is_smooth(self, variable: int) -> bool:
        return all(model._is_smooth(variable) for model in self.models)

    def _check(self, ndim: int | None = None) -> None:
        for model in self.models:
            model._check(ndim)

    def _default_drift(self, variable: int) -> int:
        return max(model._default_drift(variable) for model in self.models)

    def __str__(self) -> str:
        return "; ".join(map(str, self.models))


class Stacked(Covariance):
    """Models of one form as one model, each of whose parameters has an entry for each field."""

    members: Model

    @classmethod
    def of(cls, models: list[Model]) -> "Stacked":
        return cls(stack(models))

    def member(self, field: Int[Array, ""]) -> Model:
        return jax.tree.map(lambda entries: entries[field], self.members)

    @property
    def _orders(self) -> tuple[int, ...]:
        return self.members._orders


def stack(trees: Sequence[Tree]) -> Tree:
    """Pytrees of one structure as one, with a new first axis."""
    return jax.tree.map(lambda *leaves: namespace(leaves).stack(leaves), *trees)


def as_one_model(model: Tree, fields: int) -> Tree | PerField:
    """A list of models as a `PerField`; anything else as it is."""
    if not isinstance(model, list | tuple):
        return model
    for own in model:
        if not isinstance(own, Model):
            hint = ": pass each fit's .model" if hasattr(own, "model") else ""
            raise ValueError(
                "a list of models must hold one for each field, such as kx.Spherical(1, 100), "
                f"not {type(own).__name__}{hint}"
            )
    if len(model) != fields:
        raise ValueError(
            f"there are {len(model)} models for {fields} field(s): give one for each column of values, "
            "or join the structures of one model with +"
        )
    return PerField(tuple(model))
