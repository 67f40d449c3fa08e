"""Finding out whose code a call involves, and describing krigax's own code by its qualified names."""

import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import partial, reduce
from inspect import unwrap
from itertools import chain
from operator import is_
from types import FunctionType, MethodType

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from krigax.models.model import Structure

PLAIN_TYPES = (type(None), bool, int, float, str, bytes)
# Their code is taken not to change within a process, and their versions are part of every key.
LIBRARIES = ("equinox", "jax", "jaxlib", "numpy", "optax", "scipy")
_NOT_THE_USERS = {"krigax", *LIBRARIES, *sys.stdlib_module_names}
# What a subclass of `Structure` is meant to override.
_FORMULA_MEMBERS = {"_profile", "_rules", "_smooth", "_orders"}

# The members of each of our classes when it was first met, to tell whether one has been replaced since.
_original_members: dict[type, dict[str, object]] = {}


class Inspection:
    """The code that a function, its static arguments and the tree of its other arguments involve.

    Attributes
    ----------
    description : nested tuples of plain values that identify the call in any process with the same source
        and libraries. It is None if the call involves anything that has no such description.
    user_structures : the subclasses of `Structure` among the arguments whose formula is the user's.
    has_other_user_code : whether any other function or class is the user's.
    """

    def __init__(self, function: object, static: object, tree: PyTreeDef) -> None:
        self.user_structures: set[type] = set()
        self.has_other_user_code = False
        self._is_described = True
        self._classes: dict[type, None] = {}
        self._enclosing: set[int] = set()
        description = self._describe(function), self._describe(static), self._describe_arguments(tree)
        self.description = description if self._is_described and not self.has_user_code else None
        self._live_members = [vars(kind).values() for kind in self._classes]
        self._members = tuple(chain.from_iterable(self._live_members))

    @property
    def has_user_code(self) -> bool:
        return self.has_other_user_code or bool(self.user_structures)

    def is_current(self) -> bool:
        """Return whether the classes still have the members that they had when inspected."""
        live = self._live_members
        same_count = sum(map(len, live)) == len(self._members)
        return same_count and all(map(is_, chain.from_iterable(live), self._members))

    def _describe_arguments(self, tree: PyTreeDef) -> object:
        node = tree.node_data()
        if node is not None and _has_user_formula(node[0]):
            # Whatever such a structure holds takes effect through its formula.
            self.user_structures.add(node[0])
            self._classes |= dict.fromkeys(_editable_bases(node[0]))
            return None
        return self._describe(node), *map(self._describe_arguments, tree.children())

    def _describe(self, value: object) -> object:
        kind = type(value)
        if kind in PLAIN_TYPES or isinstance(value, np.dtype):
            return repr(value)
        if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufc":
            return value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, jax.Device):
            return value.platform, value.id
        if isinstance(value, type):
            return self._describe_class(value)
        if id(value) in self._enclosing:  # A recursive function holds itself.
            self._is_described = False
            return None
        self._enclosing.add(id(value))
        description = self._describe_class(kind), *map(self._describe, self._parts(value))
        self._enclosing.remove(id(value))
        return description

    def _parts(self, value: object) -> Iterator[object]:
        """Yield the values that, with its type, determine `value`."""
        if isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, tuple | list):
            yield from value
        elif isinstance(value, PyTreeDef):
            yield from (value.node_data(), *value.children())
        elif isinstance(value, Enum):
            yield value.value
        elif isinstance(value, partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, jax.stages.Wrapped):
            yield unwrap(value, stop=lambda inner: inner is not value)
        elif is_dataclass(value):
            yield from (getattr(value, field.name) for field in fields(value))
        elif _package(type(value)) != "equinox" or getattr(value, "__dict__", None) != {}:
            # Of all other objects, only equinox's marker of a missing field is known to hold no state.
            self._is_described = False

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        package, code = _package(function), function.__code__
        if package not in _NOT_THE_USERS:
            self.has_other_user_code = True
            return
        # Functions can share a qualified name, so the place in the source tells them apart.
        place = list(code.co_positions()) if code.co_name == "<lambda>" else [(code.co_firstlineno,)]
        self._is_described &= package == "krigax" and None not in place[-1]
        yield from (function.__globals__["__name__"], code.co_qualname, place)
        yield from (function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable was never assigned.
                yield None

    def _describe_class(self, kind: type) -> object:
        bases = _editable_bases(kind)
        self._classes |= dict.fromkeys(bases)
        self.has_other_user_code |= bool(_user_members(kind))
        members = [
            (name, repr(member) if type(member) in PLAIN_TYPES else getattr(member, "__qualname__", None))
            for base in bases
            for name, member in _declared_members(base).items()
        ]
        return kind.__module__, kind.__qualname__, members


def _has_user_formula(kind: type) -> bool:
    """Return whether this is a `Structure` of which the user wrote the formula and overrode nothing else."""
    if not issubclass(kind, Structure) or not (written := _user_members(kind)):
        return False
    ours = {name for base in kind.__mro__ if _is_our_class(base) for name in _declared_members(base)}
    return written & ours <= _FORMULA_MEMBERS | {"_abc_impl"}  # Each abstract class gets the latter.


def _user_members(kind: type) -> set[str]:
    """Return the names that the user's code has defined or replaced in a class or its bases."""
    names: set[str] = set()
    for base in _editable_bases(kind):
        if not _is_our_class(base):
            names |= vars(base).keys()
            continue
        members = _declared_members(base)
        if patched := {name for name, member in members.items() if _is_user_callable(member)}:
            names |= patched
        else:
            original = _original_members.setdefault(base, members)
            names |= {name for name in members if name not in original or members[name] is not original[name]}
    return names


def _declared_members(kind: type) -> dict[str, object]:
    """Return the members of a class itself, without the special ones that Python and libraries generate."""
    members = dict(vars(kind))
    return {name: members[name] for name in members if name == "__call__" or not name.startswith("__")}


def _editable_bases(kind: type) -> list[type]:
    """Return the class and its bases, without those of libraries.

    A class made by calling its metaclass claims a library's module, but then it derives from one of ours.
    """
    return [
        base
        for base in kind.__mro__
        if _package(base) not in _NOT_THE_USERS or any(_package(above) == "krigax" for above in base.__mro__)
    ]


def _is_our_class(kind: type) -> bool:
    """Return whether the qualified name of the class leads to this very class, in one of our modules."""
    found = reduce(
        lambda scope, name: getattr(scope, name, None),
        kind.__qualname__.split("."),
        sys.modules.get(kind.__module__),
    )
    return _package(kind) == "krigax" and found is kind


def _is_user_callable(member: object) -> bool:
    # Properties, class methods, partial functions and equinox's methods each hold a function.
    for attribute in ("fget", "__func__", "func", "method"):
        member = getattr(member, attribute, member)
    return callable(member) and _package(member) not in _NOT_THE_USERS


def _package(code: object) -> str:
    """Return the top-level package in which a function or a class was written."""
    # A wrapper can copy the `__module__` of what it wraps, but not its globals.
    if isinstance(code, FunctionType):
        return str(code.__globals__.get("__name__")).partition(".")[0]
    return (getattr(code, "__module__", None) or "builtins").partition(".")[0]
