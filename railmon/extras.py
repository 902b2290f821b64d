"""What a unit does not install."""

from importlib.util import find_spec

from drivers.interface import InputError


def require(purpose: str, *packages: str) -> None:
    """Call before the work starts, so that nobody waits for a result that cannot be shown."""
    if missing := [name for name in packages if find_spec(name) is None]:
        raise InputError(
            f"{purpose} needs {', '.join(missing)}, which a unit does not install. "
            "In a checkout of railmon, run: pip install '.[all]'"
        )


def require_depot() -> None:
    require("The depot", "aiohttp", "alembic", "amqtt", "jinja2", "plotly", "psycopg", "sqlalchemy")
