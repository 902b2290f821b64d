"""Track circuits: diagnosis and remaining life on simulated faults, and speed beside filterpy.

`python -m benchmarks.circuits CASES FIRST_SEED` scores other cases.
"""

import sys
import time
from collections import defaultdict

import numpy as np

from drivers.simulation.circuits import DAYS_TO_FAILURE, FAULTS, Defect, simulate_circuits
from pipelines.circuit_layout import CircuitSettings
from pipelines.prognosis.circuits import imm, models
from pipelines.prognosis.circuits.learning import Scatter
from railmon.circuit_diagnosis import circuits
from tests.support.circuits import filterpy_imm
from tests.support.lives import covers, relative_accuracy

# The settings were chosen on seeds below this.
FIRST_SEED = 200_000
FORECAST_AT = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)
CONDITIONS = {
    "no rain gauge": {"gauge": False},
    "no neighbours": {"neighbours": False},
    "4 readings a day": {"samples_per_day": 4},
    "20 % occupied, 10 % missing": {"occupied_share": 0.2, "missing_share": 0.1},
}


def score(fault, seed, gauge=True, neighbours=True, **options):
    """As in the thesis: every sample from intensity 0.15 to failure, or all of a healthy case."""
    run = simulate_circuits([Defect("A1", fault)], seed=seed, **options)
    truth, own_a = run.intensities[:, 0], run.currents_a[:, 0]
    end = int(np.argmax(truth >= 1)) or len(truth)
    records = circuits(
        run.times_s[:end],
        dict(zip(run.names, run.currents_a[:end].T, strict=True)),
        rain=run.rain[:end] if gauge else None,
        section="A1",
        same_track=["A2"] * neighbours,
        other_track=["B1"] * neighbours,
        failure_current_a=run.failure_current_a,
    )
    found = [each for each in records if each["kind"] == "circuit"]
    rows = np.array([each["index"] for each in found])
    first = int(np.argmax(truth >= 0.15))
    # A sample is judged by the last record at or before it.
    held = np.maximum(np.searchsorted(rows, np.arange(first, end), side="right") - 1, 0)
    onset = int(np.argmax(truth > 0)) or end
    opened = [each for each in records if each["kind"] == "alarm" and each["phase"] == "open"]
    scores = {
        "accuracy": [np.array([each["fault"] == fault for each in found])[held].mean()],
        "log loss": [-np.log([each[f"p_{fault}"] for each in found])[held].mean()],
        "false alarms": [sum(each["index"] < onset for each in opened)],
        "alarms": [len(opened)],
    }
    if fault not in DAYS_TO_FAILURE:
        return scores
    low = (own_a < run.failure_current_a) & (own_a > run.failure_current_a / 2)
    for name, failed in (("remaining_life", end), ("first_failure", int(np.argmax(low)))):
        scores[f"{name} accuracy"], scores[f"{name} covered"] = accuracy, covered = [], []
        for level in FORECAST_AT:
            record = found[min(np.searchsorted(rows, np.argmax(truth >= level)), len(rows) - 1)]
            if record["index"] >= min(failed, end - 1):
                continue
            true_days = (run.times_s[failed] - run.times_s[record["index"]]) / 86_400
            days, *band = (record[f"{name}{part}_days"] for part in ("", "_low", "_high"))
            # No forecast counts as a wrong one.
            accuracy.append(0 if days is None else relative_accuracy(true_days, days))
            covered.append(days is not None and covers(*band, true_days))
    return scores


def table(cases, first_seed, by_fault=True, **options):
    pooled = defaultdict(lambda: defaultdict(list))
    for seed in range(first_seed, first_seed + cases):
        fault = FAULTS[seed % len(FAULTS)]
        for name, values in score(fault, seed, **options).items():
            pooled["all"][name] += values
            pooled[fault][name] += values
    for group in (*FAULTS, "all") if by_fault else ("all",):
        means = [f"{name} {np.mean(values):.4f}" for name, values in pooled[group].items()]
        forecasts = len(pooled[group]["remaining_life covered"])
        print(f"{group:>24}: {', '.join(means)}; {forecasts} forecasts", flush=True)


def speed(peer_days=73):
    settings = CircuitSettings()
    scatter = Scatter(1e-4 * np.eye(3), 1e-4 * (0.9 + 0.1 * np.eye(3)), 1.5)
    bank, belief = models.bank_for(scatter, settings), models.first_belief(settings)
    signals = 0.01 * np.random.default_rng(0).standard_normal((730 * 50, 3))
    imm.advance(bank, belief, signals[:1])

    def timed(job):
        start = time.process_time()
        job()
        return time.process_time() - start

    peer_s = timed(lambda: filterpy_imm(bank, belief, signals[: peer_days * 50])) * 730 / peer_days
    print(f"two years of 13 models in filterpy, scaled from {peer_days} days: {peer_s:.1f} s")
    for name, job in (
        ("the same filter here", lambda: imm.advance(bank, belief, signals)),
        ("all the work, one healthy section alone", lambda: score("healthy", 0, neighbours=False)),
        ("all the work, with its two neighbours", lambda: score("healthy", 0)),
        ("the same, with a ballast forecast daily", lambda: score("ballast_degradation", 0)),
    ):
        spent_s = timed(job)
        print(f"{name}: {spent_s:.2f} s, {peer_s / spent_s:.0f} times faster")


def main(cases=300, first_seed=FIRST_SEED):
    print(f"{cases} cases")
    table(cases, first_seed)
    few = max(cases // 75, 1) * len(FAULTS)
    for name, options in CONDITIONS.items():
        print(f"{name}, {few} cases")
        table(few, first_seed + cases, by_fault=False, **options)
    speed()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
