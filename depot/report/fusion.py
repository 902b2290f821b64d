"""Segments' fused states, from `state` and `forecast` records, and a calibration's diagnostics."""

from collections.abc import Sequence

import plotly.graph_objects as go

from depot.report.page import BAND, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Section, around, figure
from depot.states import band_text, urgency
from edge.messages import Record
from pipelines.history import INDICATORS
from pipelines.results import Flag

MAX_LISTED = 50
MAX_DRAWN = 4
TICKS_MM = (0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100)

_FITTED = {
    "pairs": "Pairs",
    "sensitivity": "Sensitivity, H",
    "cross_sensitivity": "Sensitivity to the other indicator",
    "bias": "Bias, b",
    "noise_sd": "Error new at each pass (sd)",
    "offset_sd": "Error that stays with a segment (sd)",
    "drift_per_year": "Growth a year",
    "drift_sd_per_year": "Spread of growth between segments (sd)",
    "wander_sd_per_root_year": "Wander in a year (sd)",
    "tamped_mm": "After tamping, mm",
    "coverage": "Share of car values within the band before",
}


def sections(records: Sequence[Record]) -> list[Section]:
    return _calibration(records) + _states(records)


def _states(records: Sequence[Record]) -> list[Section]:
    states: dict[str, list[Record]] = {}
    ahead: dict[str, list[Record]] = {}
    for record in records:
        if record["kind"] in ("state", "forecast"):
            kept = states if record["kind"] == "state" else ahead
            kept.setdefault(record["segment"], []).append(record)
    if not states:
        return []
    for history in states.values():
        history.sort(key=lambda each: each["time"] or "")
    latest = sorted((history[-1] for history in states.values()), key=urgency)
    table = [
        ["Segment", "Last seen", "Top6, mm", "Align10, mm", "Over limit", "Days to limit", "Flags"]
    ]
    for state in latest[:MAX_LISTED]:
        chance = state.get("limit_probability")
        table.append(
            [
                state["segment"],
                (state["time"] or "–")[:10],
                *(band_text(state, name, "_mm", 1) for name in INDICATORS),
                "–" if chance is None else f"{100 * chance:.0f} %",
                band_text(state, "days_to_limit", "", 0),
                ", ".join(state["flags"]),
            ]
        )
    words = (
        f"The {len(table) - 1} most urgent of {len(latest):,} segments, with 95 % bands. Days "
        "count from when a segment was last seen; a dash is unknown, or past the horizon."
    )
    if not all(state["calibrated"] for state in latest):
        words += " Some come from an uncalibrated model, and are only a rough guide."
    drawn = [
        Section(
            f"Segment {state['segment']}",
            figures=[
                history_figure(name, states[state["segment"]], ahead.get(state["segment"], []))
                for name in INDICATORS
                if state[f"{name}_mm"] is not None
            ],
        )
        for state in latest[:MAX_DRAWN]
        if state["time"] and len(states[state["segment"]]) > 1
    ]
    return [*drawn, Section("Segments nearest a limit", words, table=table)]


def history_figure(name: str, states: list[Record], ahead: list[Record]) -> go.Figure:
    plot = figure("", f"{name.title()}, mm", 300)
    plot.update_yaxes(rangemode="tozero")

    def trace(chosen: list[Record], field: str, **style: object) -> None:
        if chosen := [each for each in chosen if each["time"] and each.get(field) is not None]:
            plot.add_scatter(x=[r["time"] for r in chosen], y=[r[field] for r in chosen], **style)

    edge = {"mode": "lines", "line": {"width": 0}}
    trace(states + ahead, f"{name}_low_mm", showlegend=False, name="low", **edge)
    trace(states + ahead, f"{name}_high_mm", name="95 %", fill="tonexty", fillcolor=BAND, **edge)
    trace(states, f"{name}_mm", name="state", mode="lines", line={"color": BLUE})
    trace(ahead, f"{name}_mm", name="forecast", mode="lines", line={"color": BLUE, "dash": "dot"})
    for source, title, field, marker in (
        ("onboard", "pass, as read", f"measured_{name}_mm", {"color": GREY, "size": 4}),
        ("trc", "recording car", f"measured_{name}_mm", {"color": ORANGE, "size": 8}),
        ("tamping", "tamping", f"{name}_mm", {"color": GREEN, "size": 11, "symbol": "triangle-up"}),
    ):
        chosen = [each for each in states if each.get("source") == source]
        trace(chosen, field, name=title, mode="markers", marker=marker)
    flagged = [each for each in states if Flag.LIKELY_MAINTENANCE in each["flags"]]
    marker = {"color": PURPLE, "size": 8, "symbol": "diamond"}
    trace(flagged, f"{name}_mm", name="likely maintenance", mode="markers", marker=marker)
    line = {"color": RED, "dash": "dash", "width": 1}
    trace(states + ahead, f"{name}_limit_mm", name="limit", mode="lines", line=line)
    if len(times := {each["time"] for each in states + ahead} - {None}) == 1:
        plot.update_xaxes(**around(times.pop()))
    return plot


def _calibration(records: Sequence[Record]) -> list[Section]:
    fitted = next((each for each in records if each["kind"] == "fusion_calibration"), None)
    if fitted is None:
        return []
    table = [["In natural logarithms", *map(str.title, INDICATORS)]]
    for key, title in _FITTED.items():
        values = (fitted[f"{name}_{key}"] for name in INDICATORS)
        form = "," if key == "pairs" else ".3f"
        table.append([title, *("–" if each is None else format(each, form) for each in values)])
    words = (
        f"From {fitted['observations']:,} observations of {fitted['segments']:,} segments, with "
        f"{fitted['tampings_recorded']} tampings on record and {fitted['tampings_inferred']} "
        f"inferred. {' '.join(fitted['notes'])}"
    )
    pairs, checks = [], []
    for name in INDICATORS:
        own = [each for each in records if each.get("indicator") == name]
        if points := [each for each in own if each["kind"] == "fusion_pair"]:
            pairs.append(_scatter(name, "pass", "onboard_mm", [("pair", BLUE, points)]))
        if points := [each for each in own if each["kind"] == "fusion_check"]:
            inside = [p for p in points if p["low_mm"] <= p["trc_mm"] <= p["high_mm"]]
            outside = [p for p in points if not p["low_mm"] <= p["trc_mm"] <= p["high_mm"]]
            groups = [("within the band", BLUE, inside), ("outside it", RED, outside)]
            checks.append(_scatter(name, "state just before", "expected_mm", groups))
    return [
        Section("The fitted model", words, table=table),
        Section(
            "Passes against the recording car",
            "The model takes the cloud to be straight and of even thickness on these axes.",
            pairs,
        ),
        Section(
            "The state just before each recording-car run",
            "About 1 value in 20 should fall outside the band. These runs were also used in the "
            "fit, so a short history flatters the model.",
            checks,
        ),
    ]


def _scatter(
    name: str, title: str, field: str, groups: list[tuple[str, str, list[Record]]]
) -> go.Figure:
    plot = figure(f"{name.title()} of the recording car, mm", f"{title}, mm")
    plot.update_xaxes(type="log", tickvals=TICKS_MM)
    plot.update_yaxes(type="log", tickvals=TICKS_MM)
    car_mm = [each["trc_mm"] for _, _, points in groups for each in points]
    for group, colour, points in groups:
        plot.add_scatter(
            x=[each["trc_mm"] for each in points],
            y=[each[field] for each in points],
            name=group,
            mode="markers",
            marker={"color": colour, "size": 4, "opacity": 0.6},
        )
    ends = [min(car_mm), max(car_mm)]
    plot.add_scatter(x=ends, y=ends, name="equal", mode="lines", line={"color": GREY, "width": 1})
    return plot
