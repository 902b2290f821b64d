"""Short distances on the WGS 84 ellipsoid."""

import math

EQUATOR_RADIUS_M = 6_378_137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3


def metres_per_degree(lat: float) -> tuple[float, float]:
    """Northward and eastward."""
    flattening = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(lat)) ** 2
    normal_m = math.radians(EQUATOR_RADIUS_M) / math.sqrt(flattening)
    return (
        normal_m * (1 - ECCENTRICITY_SQUARED) / flattening,
        normal_m * math.cos(math.radians(lat)),
    )


def wrapped(lon: float) -> float:
    return (lon + 180) % 360 - 180


def distance_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    """Good to a part in 10,000 up to 100 km, away from the poles."""
    north_m, east_m = metres_per_degree((lat_a + lat_b) / 2)
    return math.hypot((lat_b - lat_a) * north_m, wrapped(lon_b - lon_a) * east_m)


def between(a: tuple[float, float], b: tuple[float, float], share: float) -> tuple[float, float]:
    """Latitude and longitude, that share of the way from one to the other."""
    return a[0] + share * (b[0] - a[0]), wrapped(a[1] + share * wrapped(b[1] - a[1]))
