from pathlib import Path
from typing import Annotated

import typer

from railmon.commands.options import Out


def align(
    first: Annotated[Path, typer.Argument(metavar="A.csv", help="A profile of both rails.")],
    second: Annotated[Path, typer.Argument(metavar="B.csv", help="Another of the same track.")],
    out: Out = None,
) -> None:
    """Find the offset between two profiles of the same track."""
    import numpy as np

    from drivers.files.profile import read_survey
    from drivers.interface import InputError
    from edge import outputs
    from edge.messages import tidied
    from pipelines.track.matching import SHORTEST_M, WINDOW_M, matched
    from railmon.reporting import Outcome

    outputs.refuse_overwriting([out], [first, second])
    a, b = (read_survey(each, with_alignment=False) for each in (first, second))
    match = matched((a.distance_m, a.height_m), (b.distance_m, b.height_m))
    if match is None:
        raise InputError(
            f"No {SHORTEST_M:g} m of {first} matches {second}. Check that both are of the same "
            "track, with distances in metres and heights positive upwards."
        )
    points = zip(match.ours_m.tolist(), match.theirs_m.tolist(), match.correlations, strict=True)
    records = [{"kind": "match", "a_m": x, "b_m": y, "correlation": float(r)} for x, y, r in points]
    low_m, offset_m, high_m = np.percentile(match.offsets_m, [5, 50, 95]).tolist()
    length_m, correlation = len(records) * WINDOW_M / 2, float(np.median(match.correlations))
    final = {
        "kind": "alignment",
        "offset_m": offset_m,
        "offset_low_m": low_m,
        "offset_high_m": high_m,
        "opposed": match.opposed,
        "mirrored": match.mirrored,
        "length_m": length_m,
        "correlation": correlation,
    }
    lines = [
        f"{length_m:.0f} m match, with a correlation of {correlation:.2f}.",
        f"A place at x in {first} is at {'−' * match.opposed}x {offset_m:+.2f} m in {second} "
        f"({low_m:+.2f} to {high_m:+.2f} over nine tenths of that length).",
        *["Left in one is right in the other."] * match.mirrored,
    ]
    Outcome(out, None).give("", [*map(tidied, [*records, final])], lines, a.notes + b.notes)
