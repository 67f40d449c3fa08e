"""Everything about a kriging problem but its model and its data."""

from dataclasses import replace
from typing import Literal, NamedTuple

import equinox as eqx
from jaxtyping import Float

from krigax.base.pytrees import Record
from krigax.base.typing import Array
from krigax.engine.solvers.solver import Solver
from krigax.geometry.wells import Pumping

# In place of a covariate's column, this marks the drift of the pumping wells. It is a function of position,
# and otherwise treated as a covariate is.
WELLS = -1


class Term(NamedTuple):
    """One drift column: a monomial, or a covariate, of one variable (None: of all)."""

    variable: int | None
    powers: tuple[int, ...]
    covariate: int | None = None
    absolute: bool = False  # the drift changes with the origin, so this monomial must not be centred

    @property
    def degree(self) -> int:
        return sum(self.powers)


class Block(Record):
    """A target's support: the offsets (q, d) of its points, and the lags between them with their shares."""

    offsets: Float[Array, "q d"]
    lags: Float[Array, "l d"]
    shares: Float[Array, " l"]


class Setting(Record):
    """The options and scales of a kriging problem. The static fields select the compiled program."""

    centre: Float[Array, " r"]  # taken off the predicted variable
    spread: Float[Array, " r"]  # its greatest deviation from the centre
    origin: Float[Array, " d"]  # taken off the drift's coordinates
    extent: Float[Array, ""]  # the size of the survey
    resolution: Float[Array, ""]  # a target this near a datum is on it
    block: Block | None
    smoothing: Float[Array, ""] | None
    terms: tuple[Term, ...] = eqx.field(static=True)
    # Terms past this degree are left out. Unlike `terms`, it may be traced.
    degree: Float[Array, ""] | None = None
    pumping: Pumping | None = None
    predict: int = eqx.field(static=True, default=0)
    geographic: bool = eqx.field(static=True, default=False)
    # What a kernel sees on the sphere: the great circle's length, its two components, or the chord.
    # With time, the length takes the place of the first component, so that time stays the third.
    sphere_lag: Literal["arc", "east_north", "chord"] = eqx.field(static=True, default="arc")
    exact_derivatives: bool = eqx.field(static=True, default=False)
    local_variance: bool = eqx.field(static=True, default=False)
    lognormal: bool = eqx.field(static=True, default=False)
    coefficients: bool = eqx.field(static=True, default=False)
    gradient: bool = eqx.field(static=True, default=False)
    solver: Solver = eqx.field(static=True, default=Solver("plain"))

    def for_fitting(self) -> "Setting":
        """Return the setting without the options that concern only predictions."""
        return replace(
            self, block=None, gradient=False, local_variance=False, smoothing=None, lognormal=False
        )

    @property
    def reports_trend(self) -> bool:
        return self.local_variance or self.smoothing is not None

    @property
    def lag_size(self) -> int:
        """The number of components in the lag that a kernel is given."""
        if self.sphere_lag == "chord":
            return 3
        is_arc = self.geographic and self.sphere_lag == "arc" and len(self.origin) == 2
        return 1 if is_arc else len(self.origin)
