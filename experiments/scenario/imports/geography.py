"""From coordinates to the delay of a fibre."""

import math
from collections.abc import Collection

Position = tuple[float, float]

FIBRE_KM_PER_S = 200_000
_EARTH_RADIUS_KM = 6371.0


def on_earth(position: Position) -> bool:
    """Some files count longitude from 0 to 360."""
    return -180 <= position[0] <= 360 and abs(position[1]) <= 90


def look_geographic(positions: Collection[Position]) -> bool:
    """Whole numbers are a drawing's grid, and so is the unit square of a computed layout."""
    values = [value for position in positions for value in position]
    return (
        all(map(on_earth, positions))
        and any(value != round(value) for value in values)
        and any(abs(value) > 1 for value in values)
    )


def origin_is_stray(positions: Collection[Position]) -> bool:
    """Among real places, 0, 0 is in the sea and stands for none. Made-up ones may start there."""
    others = [position for position in positions if any(position)]
    real = look_geographic(others) and all(map(all, others))
    return real and len(others) < len(positions)


def distance_km(a: Position, b: Position) -> float:
    """Along the great circle."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, haversine)))
