"""The `fix` records of a position log, placed on a route."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, groupby

from edge.messages import Record, tidy
from pipelines.inputs import Fix
from pipelines.results import Flag
from pipelines.route.matcher import Located, Matcher
from pipelines.route.network import Network
from pipelines.route.pace import sightings
from pipelines.signal import geodesy

# After a longer pause, or when time falls, another ride begins.
LONGEST_PAUSE_S = 900.0
# A table may repeat a fix on every row until the next one comes.
REPEAT_S = 2.5
MAX_SHARING = 10_000
JUMP_M = 50.0
JUMP = "jump"
LINES_LISTED = 8

Timed = tuple[float, Record]


class RouteMatching:
    def __init__(self, network: Network):
        self._network = network
        self._counts: Counter[str] = Counter()
        self._lines: Counter[str] = Counter()

    def records(self, timed: Iterable[Timed]) -> Iterator[Record]:
        """The same records in the same order, with more fields."""
        for _, ride in groupby(_numbered_rides(timed), key=lambda each: each[0]):
            yield from self._ride(each for _, each in ride)

    def summary(self) -> list[str]:
        counts, lines = self._counts, self._lines
        if not counts["fixes"]:
            return []
        if not lines:
            return [
                "No fix is on the route. Check that it covers this ride, and that its coordinates "
                "are longitude first."
            ]
        names = list(lines)
        listed = ", ".join(names[:LINES_LISTED]) + ", …" * (len(names) > LINES_LISTED)
        return [
            f"On the route: {lines.total():,} ({lines.total() / counts['fixes']:.1%}), of which "
            f"{counts['in doubt']:,} in doubt. Rejected as jumps: {counts[JUMP]:,}.",
            f"Lines: {listed}",
        ]

    def _ride(self, timed: Iterator[Timed]) -> Iterator[Record]:
        first = next(timed)
        timed = chain([first], timed)
        if math.isnan(first[0]):
            yield self._placed(first[1], Located(0, 0, in_doubt=True))
            return
        waiting: deque[list[Record]] = deque()

        def fixes() -> Iterator[Fix]:
            for time_s, sharing in _distinct(timed):
                waiting.append(sharing)
                values = (sharing[0][name] for name in ("speed_mps", "lat", "lon", "accuracy_m"))
                yield Fix(round(time_s - first[0], 6), *values)

        def places() -> Iterator[Located]:
            matcher = Matcher(self._network)
            for sighting in sightings(fixes()):
                yield from matcher.push(sighting)
            yield from matcher.finish()

        for located in places():
            yield from (self._placed(record, located) for record in waiting.popleft())

    def _placed(self, record: Record, located: Located) -> Record:
        line, chainage_m, flags = located.line, located.chainage_m, list[str]()
        if line is None or chainage_m is None:
            flags.append(Flag.PLACE_IN_DOUBT if located.in_doubt else Flag.OFF_ROUTE)
        else:
            point = self._network.point_at(line, chainage_m)
            away_m = geodesy.distance_m(record["lat"], record["lon"], *point)
            if away_m > max(JUMP_M, 2 * (record["accuracy_m"] or 0)):
                line = None
                flags += [Flag.OFF_ROUTE, JUMP]
            else:
                flags += [Flag.DEAD_RECKONED] * located.reckoned
                flags += [Flag.PLACE_IN_DOUBT] * located.in_doubt
                self._lines[line] += 1
                self._counts["in doubt"] += located.in_doubt
        self._counts.update(["fixes", *flags])
        values = {"chainage_m": chainage_m, "chainage_sd_m": located.sd_m, "sense": located.sense}
        place = {name: None if line is None else tidy(name, each) for name, each in values.items()}
        return record | {"line": line, **place, "flags": [*record["flags"], *map(str, flags)]}


def _numbered_rides(timed: Iterable[Timed]) -> Iterator[tuple[int, Timed]]:
    ride, last_s = 0, math.nan
    for time_s, record in timed:
        ride += not 0 <= time_s - last_s <= LONGEST_PAUSE_S
        last_s = time_s
        yield ride, (time_s, record)


def _distinct(timed: Iterable[Timed]) -> Iterator[tuple[float, list[Record]]]:
    """Each fix's time, with the records that repeat it."""
    sharing: list[Record] = []
    first_s = 0.0
    for time_s, record in timed:
        if sharing and not (
            all(record[name] == sharing[0][name] for name in ("lat", "lon"))
            and time_s - first_s < REPEAT_S
            and len(sharing) < MAX_SHARING
        ):
            yield first_s, sharing
            sharing = []
        first_s = first_s if sharing else time_s
        sharing.append(record)
    if sharing:
        yield first_s, sharing
