"""Settlement: the bands on simulated truths, the choice of readings, Nottingham, and speed."""

import time
from pathlib import Path

import numpy as np

from tests.support.ballast import OTHER_LAWS, OWN_LAWS, SHARES_OF_LIFE, cases, one_cycle, prognosis
from tests.support.lives import covers, relative_accuracy

NOTTINGHAM = Path(__file__).parents[2] / "shared" / "data" / "nottingham-settlement.csv"
LIMIT = 0.0125
CROSSING = 65_500
PAPERS_END = 75_000
SCORED_ROWS = (2, 4, 6, 8)
FORECASTS = ("average", "physics", "log")
READINGS = {
    "default": {},
    "the paper's prior on alpha": {"alpha_tails": 0},
    "noise per doubling": {"noise_step": "doubling"},
    "noise per duty cycle": {"noise_step": "duty_cycle"},
    "published filter": {"filter": "published"},
}


def scored(truths, **settings):
    """By case, measurement and forecast: covered, interval score and accuracy; NaN if withheld."""
    scores = np.full((len(truths), len(SCORED_ROWS), len(FORECASTS), 3), np.nan)
    for number, case in enumerate(truths):
        found = prognosis(case.cycles, case.strain, limit=case.limit, seed=number, **settings)
        for column, record in enumerate(found.records[row] for row in SCORED_ROWS):
            if record["reach_probability"] is None:
                continue
            life = max(case.life, record["cycles"])
            for layer, name in enumerate(FORECASTS):
                band = [record[f"{name}_eol_{each}"] for each in ("p05", "median", "p95")]
                low, median, high = (each or record["horizon_cycles"] for each in band)
                miss = max(np.log(low / life), np.log(life / high), 0)
                scores[number, column, layer] = (
                    covers(band[0], band[2], life),
                    np.log(high / low) + 20 * miss,
                    relative_accuracy(life, median),
                )
    return scores


def choices(count=20):
    """On the laws that favour no reading, because none of them made these."""
    truths = [case for law in OTHER_LAWS for case in cases(law, count, seed=1)]
    print("covered; interval score of ln life (lower is better), in all and by stage; accuracy")
    for reading, settings in READINGS.items():
        scores = scored(truths, particles=500, **settings)
        for layer, name in enumerate(FORECASTS[:1] if settings else FORECASTS):
            covered, score, accuracy = np.moveaxis(scores[:, :, layer], -1, 0)
            print(
                f"  {reading}, {name}: {np.nanmean(covered):.1%}; {np.nanmean(score):.2f}, "
                f"{np.nanmean(score, axis=0).round(2)}; {np.nanmedian(accuracy, axis=0).round(2)}"
            )


def calibration(own=300, other=50):
    print(f"90 % band covers, and median accuracy, at {SHARES_OF_LIFE[list(SCORED_ROWS)]} of life")
    for law in OWN_LAWS + OTHER_LAWS:
        scores = scored(cases(law, own if law in OWN_LAWS else other, seed=2), particles=1000)
        covered = 100 * np.nanmean(scores[:, :, 0, 0], axis=0)
        accuracy = 100 * np.nanmedian(scores[:, :, 0, 2], axis=0)
        withheld = np.isnan(scores).mean()
        print(f"  {law}: {covered.round(1)}, {accuracy.round()}, {withheld:.2%} withheld")


def nottingham(cycles, strain):
    for preset in ("default", "paper"):
        print(f"{preset}: cycles, band, error of the median and of the remaining life, eq. 36, RPE")
        settings = {"preset": preset, "reference_eol": PAPERS_END, "hindsight": True}
        for each in prognosis(cycles, strain, limit=LIMIT, **settings).records[1:]:
            now, median = each["cycles"], each["eol_median"] or np.inf
            left = (median - now) / (PAPERS_END - now) - 1 if now < CROSSING else np.nan
            print(
                f"  {now}: {each['eol_p05']}, {each['eol_median']}, {each['eol_p95']}; "
                f"{median / CROSSING - 1:+.0%}, {left:+.0%}; {each['prognostic_error']}; "
                f"{each['rpe']}; physics {each['physics_eol_median']}, "
                f"log {each['log_eol_median']}, weight {each['physics_weight']} {each['flags']}"
            )
    runs = [prognosis(cycles, strain, limit=LIMIT, seed=seed).records[5:8] for seed in range(10)]
    bands = [[[r[f"eol_{q}"] for q in ("p05", "median", "p95")] for r in run] for run in runs]
    print("deviation between ten seeds, per cent, at 10,000, 20,000 and 50,000 cycles:")
    print((100 * np.log(bands).std(axis=0, ddof=1)).round(1))


def plain_numpy(cycles, strain, count=5000, duty=50, steps=20, horizon=200_000):
    """Algorithms 1 to 3 as printed, over all particles at once. Gives the median lives."""
    rng = np.random.default_rng(0)
    low, high = np.array([1, 0, 5e-5]), np.array([10, 1, 5e-4])
    theta, state = rng.uniform(low, high, (count, 3)), np.zeros((2, count))

    def spread(theta):
        return np.median(np.abs(theta - np.median(theta, axis=0)), axis=0) / np.median(
            theta, axis=0
        )

    def advanced(state, theta, n):
        added = one_cycle(theta[:, 0], theta[:, 1], n + duty / 2, state[0], steps)
        return state + duty * np.array(added) + theta[:, 2] * rng.standard_normal(state.shape)

    variance, target, now, medians = (0.045 * (high - low)) ** 2, 0.1 * spread(theta), 0, []
    for then, reading in zip(cycles, strain, strict=True):
        theta = np.clip(rng.normal(theta, np.sqrt(variance)), low, high)
        while now < then:
            state, now = advanced(state, theta, now), now + duty
        weights = np.exp(-0.5 * ((state[0] / 3 + state[1] - reading) / (0.05 * reading)) ** 2)
        teeth = (rng.random() + np.arange(count)) / count
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), teeth)
        theta, state = theta[chosen], state[:, chosen]
        variance *= 1 - 0.9 * (1 - target / spread(theta))

        lives, alive, ahead = np.full(count, np.inf), np.arange(count), state
        for n in range(now, horizon, duty):
            failed = ahead[0] / 3 + ahead[1] >= LIMIT
            lives[alive[failed]] = n
            alive, ahead = alive[~failed], ahead[:, ~failed]
            if not len(alive):
                break
            ahead = advanced(ahead, theta[alive], n)
        medians.append(np.median(lives))
    return np.array(medians)


def speed(cycles, strain):
    def timed(run):
        start = time.process_time()
        result = run()
        return time.process_time() - start, result

    plain_s, medians = timed(lambda: plain_numpy(cycles[1:], strain[1:]))
    print(f"plain NumPy, one law, to 200,000 cycles: {plain_s:.2f} s; medians {medians}")
    for preset in ("default", "paper"):
        runs = [lambda p=preset: prognosis(cycles, strain, limit=LIMIT, preset=p)] * 3
        ours_s = np.median([timed(run)[0] for run in runs])
        print(f"{preset}, both laws, to the horizon: {ours_s:.3f} s, {plain_s / ours_s:.0f} times")


def main():
    choices()
    calibration()
    if NOTTINGHAM.exists():
        cycles, strain = np.loadtxt(NOTTINGHAM, delimiter=",", skiprows=1).T
        nottingham(cycles, strain)
        speed(cycles, strain)
