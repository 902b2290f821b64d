import numpy as np
import pytest
import shapely
from pyproj import Proj

from pipelines.route.network import Network
from pipelines.route.tracing import trace
from tests.support.railway import beside, corridor, journeys, match, ride

PLANE = Proj(proj="aeqd", lat_0=52, lon_0=5, ellps="WGS84")
SINGLE = {"only": beside(np.arange(0, 4001, 10.0), 0)}


def traced(sightings):
    rows = [(each.elapsed_s, each.lat, each.lon, 0) for each in sightings if each.lat]
    return trace("made", *np.array(rows).T)


def shapes(tracing):
    return [shapely.LineString(np.c_[PLANE(line.lon, line.lat)]) for line in tracing.lines]


def worst_error_m(tracing, plan):
    truth = shapely.MultiLineString([np.c_[each.real, each.imag] for each in plan.values()])
    points = shapely.get_coordinates(shapely.segmentize(shapes(tracing), 10))
    return shapely.distance(shapely.points(points), truth).max()


@pytest.mark.parametrize("seed", range(3))
def test_wild_fixes_and_stops_leave_the_line_true(seed):
    truth = ride(SINGLE, [("only", 100, 4100)], seed, wild=0.03, jitter_m=1)
    tracing = traced(truth.sightings)
    (shape,) = shapes(tracing)
    assert shape.length == pytest.approx(4000, abs=20)
    assert worst_error_m(tracing, SINGLE) < 9
    assert len(shape.coords) < 200
    assert tracing.rejected > 0


def test_half_an_hour_at_a_platform_adds_nothing():
    legs = [("only", 100, 2000), ("only", 2000, 4100)]
    truth = ride(SINGLE, legs, drift_m=0, jitter_m=0)
    points = np.insert(truth.points, 100, np.full(1800, truth.points[100]))
    random = np.random.default_rng(0)
    wander = np.zeros(len(points), complex)
    for i in range(1, len(points)):
        wander[i] = 0.967 * wander[i - 1] + complex(*random.standard_normal(2))  # 4 m
    lon, lat = PLANE((points + wander).real, (points + wander).imag, inverse=True)
    (shape,) = shapes(trace("made", np.arange(len(lat), dtype=float), lat, lon, 0 * lat))
    assert shape.length == pytest.approx(4000, abs=25)


@pytest.mark.parametrize("tunnel", [False, True])
def test_to_and_fro_from_the_middle_gives_one_line_from_end_to_end(tunnel):
    legs = [("only", 2000, 4100), ("only", 4100, 100), ("only", 100, 3000)]
    truth = ride(SINGLE, legs)
    dark = tunnel & (np.abs(truth.chainage_m - 3400) < 250)
    tracing = traced([each for each, out in zip(truth.sightings, dark, strict=True) if not out])
    (shape,) = shapes(tracing)
    assert shape.length == pytest.approx(4000, abs=20)
    assert [gap.bridged for gap in tracing.gaps] == [True, True] * tunnel
    located = match(Network(tracing.lines), truth.sightings)
    assert np.mean([each.line == "made" for each in located]) > 0.97


def test_laps_give_one_closed_line():
    plan = {"ring": 400 * np.exp(1j * np.linspace(0, 2 * np.pi, 300))}
    truth = ride(plan, [("ring", 0, 2513.2)] * 2 + [("ring", 0, 700)])
    tracing = traced(truth.sightings)
    (shape,) = shapes(tracing)
    assert shape.length == pytest.approx(2 * np.pi * 400, abs=25)
    located = match(Network(tracing.lines), truth.sightings)
    assert all(each.line and not each.in_doubt for each in located[10:])


def test_a_branch_is_a_second_line_that_meets_the_first():
    plan = corridor()
    ways = journeys(plan)
    (_, fork_m, end_m), (_, _, turnout_m) = ways["up"][1], ways["branch"][1]
    legs = [("up", fork_m + 3000, end_m), ("up", end_m, 3000), ("up", 3000, turnout_m)]
    truth = ride(plan, [*legs, ways["branch"][2]], drift_m=1)
    tracing = traced(truth.sightings)
    assert [line.name for line in tracing.lines] == ["made", "made.2"]
    main, branch = shapes(tracing)
    assert main.distance(shapely.Point(branch.coords[0])) < 0.5
    located = match(Network(tracing.lines), truth.sightings)
    assert all(each.line for each in located)
    assert located[-1].line == "made.2"


def test_a_standing_train_gives_no_line():
    random = np.random.default_rng(0)
    lat, lon = random.normal([[52], [5]], 3e-5, (2, 300))
    assert trace("made", np.arange(300.0), lat, lon, 0 * lat).lines == []
