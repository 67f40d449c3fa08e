"""The `drift=` argument as the engine's terms."""

import math
import re
from collections.abc import Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from krigax.base.typing import Drift
from krigax.engine.setting import WELLS, Term
from krigax.geometry.placement import axis_names

MAX_DEGREE, MAX_TERMS = 3, 120
_FACTOR = re.compile(r"([xyzt])(?:\^|\*\*)?(\d?)\*?")


def monomials(drift: Drift, ndim: int, timed: bool = False) -> list[tuple[int, ...]]:
    """Return the powers of the coordinates in each term of a drift, by degree, the constant first."""
    if isinstance(drift, int | np.integer) and not isinstance(drift, bool):
        if not 0 <= drift <= MAX_DEGREE:
            raise ValueError(f"drift must be a degree from 0 to {MAX_DEGREE}, not {drift}")
        if (count := math.comb(ndim + drift, ndim)) > MAX_TERMS:
            raise ValueError(
                f"a drift of degree {drift} on {ndim} axes has {count:,} terms, past the limit of {MAX_TERMS}"
            )
        factors = combinations_with_replacement(range(ndim + 1), drift)
        chosen = {tuple(axes.count(axis) for axis in range(ndim)) for axes in factors}
    elif isinstance(drift, list | tuple):
        chosen = {(0,) * ndim} | {_powers(item, ndim, timed) for item in drift}
    else:
        raise ValueError(f'drift must be a degree or a list of monomials such as ["x", "xy"], not {drift!r}')
    return sorted(chosen, key=lambda powers: (sum(powers), [-power for power in powers]))


def _powers(item: str | Sequence[int], ndim: int, timed: bool) -> tuple[int, ...]:
    """Return the powers of the coordinates in one monomial, such as "xy" or (1, 1)."""
    # The last entry gathers the letters that name no axis.
    powers, names = [0] * (max(ndim, 3) + 1), axis_names(ndim, timed)
    if isinstance(item, str) and (item == "1" or (item and not _FACTOR.sub("", item))):
        for axis, power in _FACTOR.findall(item):
            powers[names.index(axis) if axis in names else -1] += int(power or 1)
    elif (
        isinstance(item, list | tuple)
        and ndim <= len(item) < len(powers)
        and all(p in range(9) for p in item)
    ):
        powers[: len(item)] = map(int, item)
    else:
        raise ValueError(f'drift: {item!r} is not a monomial; write it as "x", "xy", "x^2" or powers (2, 0)')
    if any(powers[ndim:]) or sum(powers) > MAX_DEGREE:
        raise ValueError(
            f"drift: {item!r} needs more than {ndim}-D coordinates, or a degree above {MAX_DEGREE}"
        )
    return tuple(powers[:ndim])


def terms_of(
    variable: int, powers: list[tuple[int, ...]], covariates: range, wells: bool = False
) -> list[Term]:
    """Return a variable's drift terms: the constant, the covariates, any wells, then the other monomials.

    The order matters because earlier columns are the last to be dropped.
    """

    def allows_shift(monomial: tuple[int, ...]) -> bool:
        return all(lower in powers for lower in product(*(range(power + 1) for power in monomial)))

    listed = [Term(variable, monomial, absolute=not allows_shift(monomial)) for monomial in powers]
    columns = [*covariates, *[WELLS] * wells]
    return listed[:1] + [Term(variable, powers[0], column) for column in columns] + listed[1:]


def term_name(term: Term, timed: bool = False) -> str:
    if term.covariate == WELLS:
        return "wells"
    if term.covariate is not None:
        return f"covariate_{term.covariate}"
    names = axis_names(len(term.powers), timed)
    return "".join(axis * power for axis, power in zip(names, term.powers, strict=True)) or "constant"
