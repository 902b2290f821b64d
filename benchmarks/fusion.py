"""Fusion on simulated years: coverage, what passes save, unrecorded tamping, and speed."""

import json
import time
from dataclasses import replace

import numpy as np
from filterpy.kalman import KalmanFilter

from drivers.simulation.degradation import Line, simulate_years
from pipelines.fusion.calibration import calibrate
from pipelines.fusion.filter import every_state, final_state
from pipelines.fusion.planning import widths
from pipelines.fusion.segments import SegmentStates
from pipelines.history import SECONDS_PER_DAY, Source
from pipelines.results import Flag, Geometry, Place
from tests.support.fusion import PAPERS_LINE, band_coverage, days_coverage, with_parameters

SEEDS = 3
LINES = {
    "the paper's model": PAPERS_LINE,
    "own rates and offsets": Line(),
    "and 30 % unrecorded, 1 % wild": Line(unrecorded_share=0.3, wild_share=0.01),
    "no tamping on record": Line(unrecorded_share=1.0),
    "20 segments": Line(segments=20),
    "own rates, no wander": Line(segments=30, wander_per_root_year=(0, 0)),
}


def coverage():
    print(f"95 % bands on another line than was calibrated, {SEEDS} seeds: Top6, Align10, days")
    for title, line in LINES.items():
        shares = []
        for seed in range(SEEDS):
            model = calibrate(simulate_years(replace(line, seed=seed)).histories).model
            years = simulate_years(replace(line, seed=100 + seed, segments=100))
            shares.append([*band_coverage(model, years), days_coverage(model, years)])
        ranges = zip(np.min(shares, axis=0), np.max(shares, axis=0), strict=True)
        print(f"  {title:>30}: " + ", ".join(f"{low:.1%} to {high:.1%}" for low, high in ranges))


def without_the_additions(model, years):
    best = model.best
    plain = with_parameters(
        model,
        noise_covariance=best.noise_covariance + best.offset_covariance,
        offset_covariance=np.zeros((2, 2)),
        drift_covariance=np.zeros((2, 2)),
    )
    top, align = band_coverage(plain, years)
    print(
        f"  own rates and offsets, ignored: {top:.1%}, {align:.1%}, "
        f"{days_coverage(plain, years):.1%}"
    )


def savings():
    print("Saved by weekly passes at 3 and 6 months (the paper: Top 55-70 % and 50-90 %)")
    days = np.array([91.0, 182.0])
    for title, line in ("the paper's model", PAPERS_LINE), ("own rates and offsets", Line()):
        for pace, factor in ("slow", 0.5), ("typical", 1), ("fast", 2):
            paced = replace(
                line,
                growth_per_year=tuple(factor * np.array(line.growth_per_year)),
                wander_per_root_year=tuple(factor * np.array(line.wander_per_root_year)),
            )
            model = calibrate(simulate_years(paced).histories).model
            left = widths(model, 7, days).log_widths / widths(model, None, days).log_widths
            width, variance = 100 * (1 - left.T), 100 * (1 - left.T**2)
            print(
                f"  {title:>22}, {pace:>7}: Top6 width {width[0].round()} %, variance "
                f"{variance[0].round()} %; Align10 {width[1].round()} %, {variance[1].round()} %"
            )


def maintenance(model):
    years = simulate_years(Line(seed=7, unrecorded_share=1.0, wild_share=0.01))
    delays, false, total = [], 0, 0
    for index, history in enumerate(years.histories.values()):
        states = every_state(model, history)
        flagged = np.array(
            [years.day_of(s.unix_s) for s in states if Flag.LIKELY_MAINTENANCE in s.flags]
        )
        tamped = np.flatnonzero(years.tamped[:, index])
        for day in tamped[tamped < years.line.days - 91]:
            total += 1
            delays += sorted(each - day for each in flagged if 0 <= each - day <= 91)[:1]
        onsets = flagged[np.diff(flagged, prepend=-99) > 30]
        false += sum(not ((each - tamped >= 0) & (each - tamped <= 150)).any() for each in onsets)
    print(
        f"Unrecorded tamping: {len(delays)} of {total} flagged, after a median of "
        f"{np.median(delays):.0f} days; {false} false in 300 segment-years with 1 % wild passes"
    )


def speed(model, years):
    histories = list(years.histories.values())
    rows = sum(map(len, histories))

    def each_us(function, items, count):
        start = time.process_time()
        for item in items:
            function(item)
        return 1e6 * (time.process_time() - start) / count

    peer = KalmanFilter(6, 2)
    peer.H = np.eye(2, 6)
    peer_us = each_us(lambda z: (peer.predict(), peer.update(z)), np.ones((2000, 2)), 2000)
    final_us = each_us(lambda h: final_state(model, h), histories, rows)
    every_us = each_us(lambda h: every_state(model, h), histories, rows)
    short = [each.where(np.arange(20)) for each in histories] * 10
    print(
        f"Per observation, {len(model.draws)} draws: {final_us:.1f} µs for the final state "
        f"({len(model.draws) * peer_us / final_us:.0f} times filterpy's pace), {every_us:.0f} µs "
        f"for every state; {each_us(lambda h: final_state(model, h), short, len(short)):.0f} µs "
        "for a segment of 20"
    )


def unit(model):
    years = simulate_years(Line(segments=10, days=730, pass_interval_days=1, seed=3))
    inspections = {n: h.where(h.source != Source.ONBOARD) for n, h in years.histories.items()}
    states, errors, ratios, passes = SegmentStates(model, inspections=inspections), [], [], 0
    spent_s = 0.0
    for name, history in years.histories.items():
        history, place = history.ordered(), Place(name, 0, 100, None, None, 20)
        exact = every_state(model, history)
        for n in np.flatnonzero(history.source == Source.ONBOARD):
            top, align = history.values_mm[n]
            geometry = Geometry(elapsed_s=0, place=place, top6_mm=top, align10_mm=align)
            start = time.process_time()
            state = states.observe(geometry, history.unix_s[n])
            spent_s, passes = spent_s + time.process_time() - start, passes + 1
            full = exact[n].values
            if state.top6_high_mm > state.top6_low_mm:
                width = np.log(full["top6_high_mm"] / full["top6_low_mm"])
                errors.append(np.log(state.top6_mm / full["top6_mm"]) / width)
                ratios.append(np.log(state.top6_high_mm / state.top6_low_mm) / width)
    days = np.ptp(history.unix_s) / SECONDS_PER_DAY
    print(
        f"The unit after {days:.0f} days of daily passes: {np.std(errors):.1%} of the band (rms) "
        f"from the full filter, band {np.mean(ratios):.2f} times as wide; "
        f"{len(json.dumps(states.learnt())) / len(inspections):.0f} bytes a segment, "
        f"{1000 * spent_s / passes:.2f} ms a pass"
    )


def main():
    coverage()
    start = time.process_time()
    model = calibrate(simulate_years(Line()).histories).model
    spent_s = time.process_time() - start
    years = simulate_years(Line(seed=100))
    without_the_additions(model, years)
    print(f"Calibrating 100 segments over 3 years takes {spent_s:.1f} s")
    savings()
    maintenance(model)
    speed(model, years)
    unit(model)
