"""A model for each field."""

from collections.abc import Sequence

import jax
from jaxtyping import Int

from krigax.base.arrays import namespace
from krigax.base.typing import Array, Tree
from krigax.models.model import Covariance, Model


class PerField(Covariance):
    """A list with a model for each field. It is checked as one model, and taken apart before any solve."""

    models: tuple[Model, ...]

    def __init__(self, models: Sequence[Model]) -> None:
        for model in models:
            if not isinstance(model, Model):
                hint = ": pass each fit's .model" if hasattr(model, "model") else ""
                raise ValueError(
                    "a list of models must hold one for each field, such as kx.Spherical(1, 100), "
                    f"not {type(model).__name__}{hint}"
                )
        self.models = tuple(models)

    def __len__(self) -> int:
        return len(self.models)

    def __getitem__(self, field: int) -> Model:
        return self.models[field]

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

    @property
    def _orders(self) -> tuple[int, ...]:
        return self.members._orders


def model_of_field(model: Tree | Stacked, field: Int[Array, ""]) -> Tree:
    """Return one field's member of stacked models. Any other model serves every field, and is returned."""
    return (
        jax.tree.map(lambda entries: entries[field], model.members) if isinstance(model, Stacked) else model
    )


def stack(trees: Sequence[Tree]) -> Tree:
    """Return pytrees of one structure as one, with a new first axis."""
    return jax.tree.map(lambda *leaves: namespace(leaves).stack(leaves), *trees)


def as_one_model(model: Tree, fields: int) -> Tree | PerField:
    """Return a list of models as a `PerField`, and anything else as it is."""
    if not isinstance(model, list | tuple | PerField):
        return model
    models = model if isinstance(model, PerField) else PerField(model)
    if len(models) != fields:
        raise ValueError(
            f"there are {len(models)} models for {fields} field(s): give one for each column of values, "
            "or join the structures of one model with +"
        )
    return models
