from urllib.parse import unquote

from hypothesis import given
from hypothesis import strategies as st

from edge.messages import message_of, record_of, topic_level
from pipelines.results import Alarm, BandLevel, Flag, Peak, Place, Roughness


def test_a_result_becomes_one_flat_record():
    result = Roughness(
        elapsed_s=1.5,
        flags=frozenset({Flag.TOO_SLOW, Flag.GAP}),
        place=Place("s-000001", 100.0, 200.0, 50.123456789, None, float("nan")),
        levels={"left_d1": BandLevel(1.234567, None)},
        defects={"right_defect": Peak(150.125, -7.5, 10.0, 6.0)},
        short_waves={"left_250mm_db": 21.234},
    )
    assert record_of(result, 1_772_366_400.25) == {
        "kind": "roughness",
        "time": "2026-03-01T12:00:01.750Z",
        "elapsed_s": 1.5,
        "flags": ["gap", "too_slow"],
        "segment": "s-000001",
        "start_m": 100,
        "end_m": 200,
        "lat": 50.1234568,
        "lon": None,
        "speed_mps": None,
        "left_d1_sd_mm": 1.2346,
        "left_d1_peak_mm": None,
        "right_defect_at_m": 150.125,
        "right_defect_peak_mm": -7.5,
        "right_defect_size_mm": 10,
        "right_defect_length_m": 6,
        "left_250mm_db": 21.2,
        "axle_boxes": 0,
        "reversing": False,
        "reversing_known": False,
        **dict.fromkeys(["line", "sense", "chainage_sd_m", "aligned_by_m", "left_d1_error_mm"]),
        **dict.fromkeys(
            ["left_d1_sd200_mm", "right_d1_sd200_mm", "quality_class", "line_speed_kmh"]
        ),
    }


def test_an_alarm_has_both_its_times_or_neither():
    alarm = Alarm(elapsed_s=500, type="change", signal="value", onset_elapsed_s=100, message="")
    dated, undated = record_of(alarm, 0), record_of(alarm, None)
    assert (dated["time"], dated["onset_time"]) == (
        "1970-01-01T00:08:20.000Z",
        "1970-01-01T00:01:40.000Z",
    )
    assert (undated["time"], undated["onset_time"]) == (None, None)


def test_each_kind_has_its_topic_and_delivery():
    messages = [
        message_of({"kind": kind, "unit": "Zürich 1/2", "segment": "a+b"})
        for kind in ("ride", "state", "live", "status")
    ]
    assert [(each.topic, each.qos, each.retain) for each in messages] == [
        ("railmon/v1/Zürich 1%2F2/ride", 1, False),
        ("railmon/v1/Zürich 1%2F2/state/a%2Bb", 1, True),
        ("railmon/v1/Zürich 1%2F2/live", 0, False),
        ("railmon/v1/Zürich 1%2F2/status", 1, True),
    ]


@given(st.text(st.characters(codec="utf-8") | st.sampled_from("/+#%\0")))
def test_any_name_makes_one_harmless_topic_level(name):
    level = topic_level(name)
    assert level.isprintable()
    assert not set(level) & set("/+#")
    assert unquote(level) == name
