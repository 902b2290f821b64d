"""The states that a unit gives as it runs."""

import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.simulation.degradation import Line, simulate_years
from pipelines.fusion import segments
from pipelines.fusion.filter import DEFAULT_MODEL, every_state, final_state
from pipelines.fusion.segments import SegmentStates
from pipelines.history import History, Source
from pipelines.results import Flag, Geometry, Place
from tests.support.fusion import WITH_OWN_WAYS, model_of

MODEL = model_of(WITH_OWN_WAYS)
UNIX_S, DAY_S = 1_772_366_400, 86_400


def passing(segment, top6_mm, align10_mm=None, flags=(), elapsed_s=0):
    return Geometry(
        elapsed_s=elapsed_s,
        flags=frozenset(flags),
        place=Place(segment, 0, 100, None, None, 20),
        top6_mm=top6_mm,
        align10_mm=align10_mm,
    )


def test_each_segment_has_its_own_state_and_only_what_was_measured():
    states = SegmentStates(DEFAULT_MODEL)
    first, other, second = (
        states.observe(passing(name, 5.0), UNIX_S + n) for n, name in enumerate("aba")
    )
    assert other == replace(first, place=other.place)
    assert first.top6_low_mm < second.top6_low_mm < 5 < second.top6_high_mm < first.top6_high_mm
    assert (first.align10_mm, first.flags, first.calibrated) == (None, {Flag.NOT_OBSERVED}, False)
    both = states.observe(passing("a", None, 2.0), UNIX_S + 9)
    assert both.top6_mm == pytest.approx(second.top6_mm, 0.02)
    assert states.observe(passing("c", None)) is None
    assert states.observe(passing("c", 0.0)) is None


def test_no_number_of_passes_makes_an_uncalibrated_band_narrow():
    states = SegmentStates(DEFAULT_MODEL)
    *_, last = (states.observe(passing("a", 5.0), UNIX_S + 3600 * n) for n in range(100))
    assert last.top6_high_mm / last.top6_low_mm > 3.5


@pytest.mark.parametrize("model", [DEFAULT_MODEL, MODEL])
def test_only_a_pass_with_a_sure_place_and_time_is_kept(model):
    states = SegmentStates(model)
    assert states.observe(passing("a", 5.0, flags=[Flag.PLACE_IN_DOUBT]), UNIX_S) is None
    for flag in Flag.NO_ROUTE, Flag.OFF_ROUTE:
        alone = states.observe(passing("a", 5.0, flags=[flag]), UNIX_S)
        assert flag in alone.flags
    first, second = (states.observe(passing("a", 5.0, elapsed_s=s), None) for s in (0, 600))
    assert alone.top6_low_mm == pytest.approx(first.top6_low_mm)
    assert second.top6_low_mm > first.top6_low_mm
    assert states.learnt() == {}


def test_the_segment_passed_longest_ago_is_forgotten_first(monkeypatch):
    monkeypatch.setattr(segments, "MAX_SEGMENTS", 2)
    states = SegmentStates(DEFAULT_MODEL)
    lows_mm = [
        states.observe(passing(name, 5.0), UNIX_S + n).top6_low_mm
        for n, name in enumerate("abacab")
    ]
    assert lows_mm[4] > lows_mm[2] > lows_mm[0] == lows_mm[5]
    assert states.forgotten == 2


def test_a_few_rows_stand_for_years_of_daily_passes():
    line = Line(segments=1, days=800, pass_interval_days=1, wild_share=0.01, unrecorded_share=1)
    years = simulate_years(replace(line, growth_per_year=(1.2, 0.5)))
    ((name, history),) = years.histories.items()
    history = history.ordered()
    states = SegmentStates(MODEL, inspections={name: history.where(history.source != 1)})
    apart, flags = [], set()
    for n, full in enumerate(every_state(MODEL, history)):
        if history.source[n] == Source.ONBOARD and years.day_of(full.unix_s) % 91:
            state = states.observe(passing(name, *history.values_mm[n]), full.unix_s)
            width = np.log(full.values["top6_high_mm"] / full.values["top6_low_mm"])
            apart.append(np.log(state.top6_mm / full.values["top6_mm"]) / width)
            flags |= state.flags
    assert np.quantile(np.abs(apart), 0.95) < 0.15
    assert flags == {Flag.WILD_PASS, Flag.LIKELY_MAINTENANCE}
    assert len(json.dumps(states.learnt())) < 330


def test_a_new_model_and_late_inspections_apply_to_the_passes_before_them():
    passes = [(UNIX_S + n * DAY_S, 1, 7.0 if n < 70 else 2.6, 2.0) for n in range(80)]
    late = [(UNIX_S + 30.5 * DAY_S, 2, 10.0, 3.0), (UNIX_S + 69.5 * DAY_S, 0, None, None)]
    planned = (UNIX_S + 200 * DAY_S, 0, None, None)
    before = SegmentStates(DEFAULT_MODEL)
    for unix_s, _, *values_mm in passes[:-1]:
        before.observe(passing("a", *values_mm), unix_s)
    after = SegmentStates(MODEL, inspections={"a": History.of([*late, planned])})
    after.restore(json.loads(json.dumps(before.learnt())))
    state = after.observe(passing("a", *passes[-1][2:]), passes[-1][0])
    expected = final_state(MODEL, History.of(passes + late)).values
    assert (state.calibrated, state.flags) == (True, set())
    for name in "top6_low_mm", "top6_high_mm", "align10_mm", "days_to_limit":
        assert getattr(state, name) == pytest.approx(expected[name], rel=0.04)


def test_a_pass_with_a_wrong_clock_or_seen_twice_does_no_harm():
    plain, troubled = SegmentStates(MODEL), SegmentStates(MODEL)
    troubled.observe(passing("a", 20.0), UNIX_S + 7000 * DAY_S)
    troubled.observe(passing("a", 4.0), UNIX_S)
    assert troubled.observe(passing("a", 4.0), UNIX_S) == plain.observe(passing("a", 4.0), UNIX_S)


@pytest.mark.parametrize(
    "saved", [[], {"a": 1}, {"a": "3:AAAA"}, {"a": "2:AAAA"}, {"a": {"day": 1}}]
)
def test_what_cannot_be_restored_changes_nothing(saved):
    states = SegmentStates(MODEL)
    states.observe(passing("b", 4.0), UNIX_S)
    with pytest.raises(ValueError, match=r"validation error|does not know|multiple of"):
        states.restore(saved)
    assert list(states.learnt()) == ["b"]
