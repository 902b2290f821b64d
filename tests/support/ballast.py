"""Settlement truths, written apart from the filters: the paper's loop, and other authors' laws."""

from dataclasses import dataclass

import numpy as np

from pipelines.prognosis.settlement.forecast import forecast_settlement
from pipelines.prognosis.settlement.settings import SettlementSettings
from pipelines.settlement_series import SettlementSeries

OWN_LAWS = ("physics", "log")
OTHER_LAWS = ("plain_log", "power", "log_linear", "fifth_root", "hyperbolic", "linear")
CYCLES = np.unique(np.geomspace(1, 1e7, 700).round())
SHARES_OF_LIFE = np.array([0.005, 0.01, 0.02, 0.04, 0.07, 0.15, 0.3, 0.5, 0.7])


def one_cycle(alpha, beta, n, plastic_v, steps=200, low_kpa=30.0, high_kpa=210.0):
    """Algorithm 1, by the midpoint rule: the volumetric and shear strains that cycle n adds."""
    gamma, m, lambda_cs, kappa, e0, confining = 2.99, 1.9, 0.194, 0.007, 0.8, 30.0
    q_min, q_max = abs(low_kpa - confining), high_kpa - confining
    p_min, p_max = q_min / 3 + confining, q_max / 3 + confining
    p_e = p_min + (1 - 1 / np.log(n + 10)) * (p_max - p_min)
    q_e, eta0 = 3 * (p_e - confining), q_min / p_min
    dp, dq = (p_max - p_min) / steps, (q_max - q_min) / steps
    hardening = alpha * n**-beta
    added_v = added_s = 0.0
    for step in range(steps):
        p, q = p_min + (step + 0.5) * dp, q_min + (step + 0.5) * dq
        if p <= p_e:
            continue
        elastic_v = kappa * np.log(p / p_min) / (1 + e0)
        e = e0 - (1 + e0) * (elastic_v + plastic_v + added_v)
        p_cs = np.exp((gamma - 1 - e) / lambda_cs)
        eta, d_eta = q / p, (q + dq / 2) / (p + dp / 2) - (q - dq / 2) / (p - dp / 2)
        star, left = eta * p / p_cs, ((eta - eta0) / (m - eta0)) ** 2
        p0 = (p_cs / p - left) / (p_cs / p**2 - left / p_cs)
        reach = np.hypot(p - p_e, q - q_e) / np.hypot(p_max - p_min, q_max - q_min)
        phi = hardening * (1 - star / m) * reach
        dv = 2 * kappa * phi * (1 - p0 / p_cs) * (p / p_cs) * (eta - eta0) * d_eta
        dv = dv / ((1 + e0) * (m - eta0) ** 2 * (2 * p0 / p - 1))
        added_v = added_v + dv
        added_s = added_s + dv * (9 + 3 * m - 2 * star * m) / (9 * (m - star))
    return added_v, added_s


def physics_paths(alpha, beta, noise, rng, cycles=CYCLES, **load):
    """The noise is per 0.001 of strain. It goes into both strains, so it also acts on the rate."""
    volumetric, shear, paths = np.zeros_like(alpha), np.zeros_like(alpha), []
    for before, n in zip([0, *cycles], cycles, strict=False):
        dv, ds = one_cycle(alpha, beta, (before + 1 + n) / 2, volumetric, **load)
        deviation = noise * np.sqrt((n - before) * (dv / 3 + ds) / 0.001)
        volumetric = volumetric + (n - before) * dv + rng.normal(0, deviation)
        shear = shear + (n - before) * ds + rng.normal(0, deviation)
        paths.append(volumetric / 3 + shear)
    return np.transpose(paths)


def _paths(law, lives, rng):
    count, n = len(lives), CYCLES

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))

    noise = rng.uniform(5e-5, 5e-4, count)
    if law == "physics":
        return physics_paths(
            rng.uniform(1, 10, count), rng.uniform(0, 1, count), noise, rng, steps=80
        )
    if law == "log":
        curves = between(1e-4, 1) * np.log1p(n / between(0.01, 1e9))
        deviations = noise[:, None] * np.sqrt(10 / 9 * np.diff(curves, prepend=0) / 0.001)
        return curves + np.cumsum(rng.normal(0, deviations), axis=1)

    age = n / lives[:, None]
    shapes = {
        "plain_log": lambda: np.log1p(n / between(0.1, 300)),
        "linear": lambda: age,
        "power": lambda: age ** rng.uniform(0.1, 0.5, (count, 1)),
        "log_linear": lambda: np.log1p(n / between(1, 1000)) + between(0.3, 3) * age,
        "fifth_root": lambda: age**0.2 + between(0.05, 0.5) * age,
        "hyperbolic": lambda: np.sqrt(age) / (np.sqrt(age) + between(0.2, 1)),
    }
    # These never fall: chance changes the rate, by a tenth or so for a doubling or so.
    knots = rng.normal(0, 0.1, (count, 25))
    rates = np.exp([np.interp(np.log2(n), np.arange(25), each) for each in knots])
    paths = np.cumsum(np.diff(shapes[law](), prepend=0) * rates, axis=1)
    at_end = paths[np.arange(count), np.searchsorted(n, lives)]
    return paths / at_end[:, None] * between(0.008, 0.04)


@dataclass(frozen=True)
class Case:
    cycles: np.ndarray
    strain: np.ndarray
    limit: float
    life: float


def cases(law, count, seed, shares=SHARES_OF_LIFE):
    """Lives of about 30,000 to 3 million cycles, limits of 0.005 to 0.05, and 5 % error."""
    rng = np.random.default_rng([seed, (OWN_LAWS + OTHER_LAWS).index(law)])
    lives = np.exp(rng.uniform(np.log(3e4), np.log(3e6), 8 * count + 40))
    found = []
    for life, path in zip(lives, _paths(law, lives, rng), strict=True):
        limit = np.interp(life, CYCLES, path)
        cycles = np.round(life * shares)
        true = np.interp(cycles, CYCLES, path)
        strain = rng.normal(true, np.hypot(0.05 * true, 1e-4))
        if 0.005 < limit < 0.05:
            found.append(Case(cycles, strain, float(limit), min(life, CYCLES[path >= limit][0])))
    assert len(found) >= count
    return found[:count]


def prognosis(cycles, strain, tamped=None, **settings):
    marks = np.zeros(len(cycles), bool) if tamped is None else np.array(tamped, bool)
    series = SettlementSeries(np.array(cycles, float), np.array(strain, float), marks)
    return forecast_settlement(series, SettlementSettings(**settings))
