"""Frozen dataclasses as pytrees: those of the engine, and those that users define."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(eqx.field,))
class Record:
    """A base for frozen dataclasses that are pytrees, with `eqx.field(static=True)` for a static field.

    It has none of the checks of `eqx.Module`, which for a small job cost more than the kriging does.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


class Constant:
    """The static part of a pytree, which may hold arrays and lists and is compared by value."""

    def __init__(self, value: dict[str, object]) -> None:
        self.value, self._key = value, _key_of(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constant) and self._key == other._key


def register_by_attributes(kind: _Class, leaves: tuple[str, ...]) -> _Class:
    """Register a class as a pytree, and return it.

    The attributes named in `leaves` are its children, and the others are static. An instance is rebuilt
    without calling its constructor.
    """

    def flatten(instance: object) -> tuple[list[PyTree], Constant]:
        named = vars(instance)
        return [named[name] for name in leaves], Constant({k: v for k, v in named.items() if k not in leaves})

    def unflatten(constant: Constant, children: Iterable[PyTree]) -> object:
        instance: object = object.__new__(kind)
        vars(instance).update(constant.value, **dict(zip(leaves, children, strict=True)))
        return instance

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)
    return kind


def _key_of(value: object) -> Hashable:
    """Return a hashable key that is the same for equal values, including arrays, lists and dictionaries."""
    if isinstance(value, dict):
        return tuple((name, _key_of(item)) for name, item in sorted(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_key_of, value))
    if isinstance(value, Hashable) and not isinstance(value, jax.Array):
        return value
    array = np.asarray(value)
    return array.shape, array.tobytes()
