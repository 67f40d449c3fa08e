"""From users' coordinates to the engine's."""

from dataclasses import dataclass

from jax import lax

from krigax.base.arrays import Array, is_traced, namespace
from krigax.geometry.neighbors.host import Probe
from krigax.geometry.sphere import central_longitude, embed, unwrap


@dataclass(frozen=True)
class Placement:
    """Centres coordinates in float64, and embeds lon/lat in space."""

    origin: Array
    geographic: bool

    @classmethod
    def around(cls, coords: Array, geographic: bool) -> "Placement":
        xp = namespace(coords)
        coords = lax.stop_gradient(coords) if is_traced(coords) else coords
        if geographic:
            return cls(xp.stack([central_longitude(coords), coords[:, 1].mean()]), True)
        return cls(xp.stack([(column.min() + column.max()) / 2 for column in coords.T]), False)

    def flat(self, coords: Array) -> Array:
        """Centred map coordinates; longitudes run on across the date line."""
        return (unwrap(coords, self.origin[0]) if self.geographic else coords) - self.origin[None]

    def probe(self, coords: Array, label: Array = None) -> Probe:
        flat = self.flat(coords)
        return Probe(embed(coords) if self.geographic else flat, flat[:, :2], label)
