"""Settings that are allowed, but are more likely a slip of the unit of measure."""

from edge.config import Config

# The least that a tram or a narrow-gauge vehicle would have, and the most that any has.
USUAL = {
    "vehicle.wheelset_mass_kg": (100, 10_000),
    "vehicle.wheelset_roll_inertia_kg_m2": (10, 10_000),
    "vehicle.wheel_radius_m": (0.1, 1.2),
    "vehicle.bogie_mass_kg": (100, 50_000),
    "vehicle.body_mass_kg": (1000, 300_000),
    "fusion.top6_limit_mm": (0.5, 100),
    "fusion.align10_limit_mm": (0.5, 100),
}
LARGEST_OFFSET_G = 3.0


def doubts_about(config: Config) -> list[str]:
    found = []
    for key, (least, most) in USUAL.items():
        table, _, name = key.partition(".")
        if not least <= (value := getattr(getattr(config, table), name)) <= most:
            found.append(
                f"{key} is {value:g}, where {least:,} to {most:,} is usual. Check its unit."
            )
    for sensor in config.sensors:
        if max(map(abs, sensor.offset_g)) > LARGEST_OFFSET_G:
            found.append(
                f"offset_g of {sensor.position} is over {LARGEST_OFFSET_G:g} g. Is it in mg?"
            )
    return found
