"""Reads the files that `[route]` and `[fusion]` name."""

from pathlib import Path

from drivers.files.fusion_model import read_model
from drivers.files.line_profiles import read_line_profiles
from drivers.files.observations import read_observations
from drivers.files.route import read_route
from drivers.interface import InputError
from pipelines.analysis import AnalysisSettings
from pipelines.references import References

FILE_KEYS = {"route": ("file", "reference"), "fusion": ("model", "inspections")}


def files_of(settings: AnalysisSettings) -> dict[str, Path]:
    """By key, as in `route.file`."""
    return {
        f"{table}.{key}": Path(name)
        for table, keys in FILE_KEYS.items()
        for key in keys
        if (name := getattr(getattr(settings, table), key))
    }


def with_files(settings: AnalysisSettings, files: dict[str, Path]) -> AnalysisSettings:
    """Naming these, and no others."""
    tables = {
        table: getattr(settings, table).model_copy(
            update={key: str(files.get(f"{table}.{key}", "")) or None for key in keys}
        )
        for table, keys in FILE_KEYS.items()
    }
    return settings.model_copy(update=tables)


def read_references(settings: AnalysisSettings) -> tuple[References, list[str]]:
    """With notes on what was left out of them."""
    files = files_of(settings)
    for key in "route.reference", "fusion.inspections":
        if key in files and "route.file" not in files:
            raise InputError(f"{key} is of no use without a route. Give route.file or --route.")
    route = read_route(files["route.file"]) if "route.file" in files else None
    lines, notes = (route.lines, route.notes) if route else ([], [])
    names = [each.name for each in lines]
    reference, model, inspected = map(
        files.get, ("route.reference", "fusion.model", "fusion.inspections")
    )
    profiles, profile_notes = read_line_profiles(reference, names) if reference else ([], [])
    notes = notes + profile_notes
    inspections = read_observations([inspected]) if inspected else None
    if inspections:
        notes = notes + inspections.notes
        strangers = {name.rpartition(":")[0] for name in inspections.histories} - set(names)
        if strangers:
            notes.append(
                f"{inspected} has segments that are not on the route, such as those of line "
                f"{min(strangers)!r}. The route's are named as in '{names[0]}:000100'."
            )
    return References(
        lines=lines,
        profiles=profiles,
        model=read_model(model) if model else None,
        inspections=inspections.histories if inspections else {},
    ), notes
