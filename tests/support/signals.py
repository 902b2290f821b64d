"""Making signals, running the analysis on them, and scoring what it gives."""

from itertools import pairwise

import numpy as np
from scipy import signal

from drivers.simulation.scenario import Scenario
from drivers.simulation.train import SimulatedTrain
from pipelines.analysis import Analysis, AnalysisSettings
from pipelines.inputs import Block, Fix, Layout
from pipelines.references import NO_REFERENCES
from pipelines.results import ProfilePiece
from pipelines.vehicle import Vehicle

EXACT_SPEED = {"gps_speed_error_mps": 0, "gps_wrong_share": 0}


def sine(hz, amplitude, times_s):
    return amplitude * np.sin(2 * np.pi * hz * times_s + 0.3)


def wheel_on_sinusoid(wavelength_m, speed_mps, times_s, height_m=1e-3):
    """The closed-form acceleration of half a wheelset between its contact and primary damper."""
    s = 2j * np.pi * speed_mps / wavelength_m
    contact = 7.5e7 + 1e5 * s
    following = contact / (1813 / 2 * s**2 + Vehicle().primary_vertical_ns_per_m * s + contact)
    return np.imag(height_m * s**2 * following * np.exp(s * times_s))


def roll_on_sinusoid(wavelength_m, speed_mps, times_s, height_m):
    """The same for the left axle box, where the right rail falls as the left one rises."""
    s, vehicle, rail_m = 2j * np.pi * speed_mps / wavelength_m, Vehicle(), 1.5 / 2
    contact = 2 * rail_m**2 * (7.5e7 + 1e5 * s)
    damper = 2 * 0.978**2 * vehicle.primary_vertical_ns_per_m * s
    following = contact / (vehicle.wheelset_roll_inertia_kg_m2 * s**2 + damper + contact)
    box_m = height_m / rail_m * vehicle.axlebox_spacing_m / 2
    return np.imag(box_m * s**2 * following * np.exp(s * times_s))


def times(duration_s, rate_hz):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def analyse(times_s, channels, speed_mps=None, fixes=(), cuts=(), **settings):
    if speed_mps is not None:
        fixes = [Fix(float(t), speed_mps) for t in np.arange(0, times_s[-1], 1.0)]
    layout = Layout(tuple(channels), 1 / np.median(np.diff(times_s)), bool(fixes))
    values = np.column_stack(list(channels.values()))
    blocks = []
    for start, stop in pairwise(sorted({0, *cuts, len(times_s)})):
        after_s = times_s[start - 1] if start else -1
        own = tuple(fix for fix in fixes if after_s < fix.elapsed_s <= times_s[stop - 1])
        blocks.append(Block(times_s[start:stop], values[start:stop], own))
    return analyse_blocks(layout, blocks, **settings)


def analyse_blocks(layout, blocks, references=NO_REFERENCES, **settings):
    analysis = Analysis(layout, AnalysisSettings(**settings), "test", references)
    return [each for block in blocks for each in analysis.push(block)] + list(analysis.finish())


def only(outputs, kind):
    return [each for each in outputs if isinstance(each, kind)]


def steady(speed_mps, duration_s=100):
    return [{"speed_mps": speed_mps, "duration_s": duration_s}]


def simulated(duration_s, vehicle=None, settings=None, **scenario):
    """The train, and what the analysis makes of it."""
    vehicle = vehicle or Vehicle()
    train = SimulatedTrain(Scenario(**scenario), vehicle, duration_s)
    settings = {"vehicle": vehicle} | (settings or {})
    return train, analyse_blocks(train.layout, train.blocks(), **settings)


def logged(duration_s, vehicle=None, **scenario):
    """The train, its sample times and its channels."""
    train = SimulatedTrain(Scenario(**scenario), vehicle or Vehicle(), duration_s)
    blocks = list(train.blocks())
    values = np.concatenate([block.acceleration_mps2 for block in blocks])
    times_s = np.concatenate([block.elapsed_s for block in blocks])
    return train, times_s, dict(zip(train.layout.channels, values.T, strict=True))


def profile_in(outputs):
    pieces = only(outputs, ProfilePiece)
    return (
        np.concatenate([piece.distance_m for piece in pieces]),
        np.concatenate([piece.height_m for piece in pieces]),
    )


def band_passed(profile, shortest_m, longest_m):
    sections = signal.butter(4, [1 / longest_m, 1 / shortest_m], "band", fs=8, output="sos")
    return signal.sosfiltfilt(sections, profile, axis=0)


def fit_percent(truth, estimate, shortest_m, longest_m, margin_m=400):
    """NRMSE fit of profiles at 0.125 m steps, band-passed, without a margin at each end."""
    inner = slice(8 * margin_m, -8 * margin_m)
    true, found = (band_passed(each, shortest_m, longest_m)[inner] for each in (truth, estimate))
    error = np.linalg.norm(true - found, axis=0) / np.linalg.norm(true - true.mean(axis=0), axis=0)
    return 100 * (1 - error)
