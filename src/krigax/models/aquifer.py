"""Head and log-transmissivity, tied by the equation of steady flow."""

import jax.numpy as jnp
from jaxtyping import Float

from krigax.base.arrays import parameter, safe_sqrt, violated
from krigax.base.typing import Array, Scalar, ScalarLike
from krigax.geometry.anisotropy import Vector, squared_length
from krigax.models.bounded import Spherical
from krigax.models.joint import by_variables
from krigax.models.model import Covariance, Variables


class Aquifer(Covariance):
    """The joint model of head (variable 0) and ln T (variable 1) under steady regional flow in 2-D.

    It assumes no recharge, pumping or faults, and small variations of ln T.
    Given to `krige`, it is the model of head alone. Head has a linear drift unless told otherwise.

    Parameters
    ----------
    log_t : the isotropic spherical model of ln T.
    gradient : the regional fall of head per unit of distance.
    flow_azimuth : the direction that water flows toward, in degrees clockwise from north.
        Leave out both `gradient` and `flow_azimuth` to take them from the plane through the heads.
    """

    log_t: Spherical
    gradient: Float[Array, ""] | None
    flow_azimuth: Float[Array, ""] | None

    def __init__(
        self, log_t: Spherical, gradient: ScalarLike | None = None, flow_azimuth: ScalarLike | None = None
    ) -> None:
        self.log_t = log_t
        self.gradient = None if gradient is None else parameter("gradient", gradient)
        self.flow_azimuth = None if flow_azimuth is None else parameter("flow_azimuth", flow_azimuth)
        self._check()

    @property
    def _orders(self) -> tuple[int, ...]:
        return (0, -1)

    def _default_drift(self, variable: int) -> int:
        return 1 if variable == 0 else 0

    def _is_smooth(self, variable: int) -> bool:
        return variable == 0

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        if self.gradient is None or self.flow_azimuth is None:
            raise ValueError(
                "this Aquifer has no gradient and flow_azimuth: kriging takes them from the heads"
            )
        sill, length, azimuth = self.log_t.sill, self.log_t.range, jnp.radians(self.flow_azimuth)
        along = (lag[0] * jnp.sin(azimuth) + lag[1] * jnp.cos(azimuth)) / length
        u2 = squared_length(lag) / length**2
        u, inside = safe_sqrt(u2), u2 <= 1
        far = jnp.where(inside, 1, u2)
        isotropic = jnp.where(
            inside, u2 * (1 - 8 * u / 15 + 8 * u * u2 / 175), 32 / 75 + 3 / (35 * far) + 0.4 * jnp.log(far)
        )
        directed = jnp.where(inside, 2 - 8 * u / 5 + 8 * u * u2 / 35, 4 / (5 * far) - 6 / (35 * far**2))
        head = -(self.gradient**2) * sill * length**2 / 16 * (isotropic + along**2 * directed)
        decay = jnp.where(inside, 0.5 - u / 2 + u * u2 / 10, 0.1 / far)
        cross = self.gradient * sill * length * along * decay
        table = ((head, cross), (-cross, self.log_t._between(lag, None, None, nugget)))
        return by_variables(lambda a, b: table[a][b], 2, first, second)

    def _check(self, ndim: int | None = None) -> None:
        if type(self.log_t) is not Spherical or self.log_t.anisotropy is not None or self.log_t._axes:
            raise ValueError(f"Aquifer needs log_t as one isotropic Spherical structure, not {self.log_t}")
        self.log_t._check()
        if ndim not in (None, 2):
            raise ValueError("Aquifer needs projected 2-D coordinates, not 1-D or 3-D")
        if self.gradient is not None and violated(self.gradient > 0):
            raise ValueError(f"gradient must be positive, not {self.gradient}; flow_azimuth gives its sense")

    def __str__(self) -> str:
        known = [(name, getattr(self, name)) for name in ("gradient", "flow_azimuth")]
        return f"aquifer({self.log_t}{''.join(f', {k}={v:.6g}' for k, v in known if v is not None)})"
