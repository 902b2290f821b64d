"""The elasto-plastic model of ballast under cyclic load (Chiachío et al., eqs. 10 to 17).

A cycle adds alpha·n^-beta times an integral along its loading ramp. That integral depends on the
cycle n, through the elastic threshold, and on the compaction so far, and very nearly as a product
of the two. So the strain is a fixed function of alpha·Σ n^-beta·g(n), and two tables replace the
paper's loop over particles, cycles and ramp steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pipelines.inputs import Floats

MOST_CYCLES = 1e12
LARGEST_BETA = 2.0
BETAS = np.linspace(0, LARGEST_BETA, 201)
LOG_LOOSE_STRAINS = np.linspace(-30, 20, 4001)
TYPICAL_CYCLE = 1e4


@dataclass(frozen=True)
class Ballast:
    """Stresses are in kPa, because Γ is the specific volume at 1 kPa."""

    gamma: float
    critical_ratio: float
    lambda_cs: float
    kappa: float
    voids_ratio: float
    confining_kpa: float
    min_stress_kpa: float
    max_stress_kpa: float

    def cycle_strains(self, cycle: Floats, compaction: Floats) -> tuple[Floats, Floats]:
        """The plastic volumetric and vertical strains that a cycle adds, for alpha·n^-beta = 1.

        NaN where the load takes the ballast out of the model's range.
        """
        m, volume = self.critical_ratio, 1 + self.voids_ratio
        q_min = abs(self.min_stress_kpa - self.confining_kpa)
        q_span = self.max_stress_kpa - self.confining_kpa - q_min
        p_min = q_min / 3 + self.confining_kpa
        eta_0 = q_min / p_min

        # Only the top of the ramp, above the threshold of eq. 16, is plastic.
        nodes, weights = np.polynomial.legendre.leggauss(8)
        plastic_share = 1 / np.log(cycle[:, None] + 10)
        beyond = plastic_share * (nodes + 1) / 2
        q = q_min + (1 - plastic_share + beyond) * q_span
        p = q / 3 + self.confining_kpa
        eta = q / p
        eta_steps = self.confining_kpa / p**2 * q_span * plastic_share * weights / 2

        with np.errstate(all="ignore"):
            compressed = volume * (1 - compaction[:, None]) - self.kappa * np.log(p / p_min)
            p_cs = np.exp((self.gamma - compressed) / self.lambda_cs)
            eta_star = eta * p / p_cs
            path = ((eta - eta_0) / (m - eta_0)) ** 2 * p / p_cs
            p_0 = (1 - path) / (1 / p - path / p_cs)
            hardening = 2 * self.kappa * (1 - p_0 / p_cs) * p / p_cs * (eta - eta_0)
            hardening /= volume * (m - eta_0) ** 2 * (2 * p_0 / p - 1)
            volumetric = (1 - eta_star / m) * beyond * hardening * eta_steps
            shear = volumetric * (9 + 3 * m - 2 * eta_star * m) / (9 * (m - eta_star))
            valid = (eta_0 < m) & (eta_star < m) & (p < p_cs) & (path < 1)
            volumetric[~(valid & (volumetric > 0) & (shear > 0))] = np.nan
        return volumetric.sum(axis=1), (volumetric / 3 + shear).sum(axis=1)

    @property
    def compactions(self) -> Floats:
        """From none until no voids are left."""
        return np.append(0, np.geomspace(1e-14, 1 / (1 + 1 / self.voids_ratio), 1500))

    def bears_its_load(self) -> bool:
        first = self.cycle_strains(np.array([1.0, MOST_CYCLES]), np.zeros(1))
        later = self.cycle_strains(np.array([TYPICAL_CYCLE]), self.compactions)
        return bool((np.concatenate([*first, *later]) > 1e-200).all())


class StrainTable:
    def __init__(self, ballast: Ballast):
        ends = np.append(np.arange(1, 100), np.geomspace(100, MOST_CYCLES, 600))
        counts = np.diff(ends, prepend=0)
        middles = ends - (counts - 1) / 2
        per_cycle = ballast.cycle_strains(middles, np.zeros(1))[1]
        self._log_cycles = np.log(ends)
        terms = (counts * per_cycle)[:, None] * middles[:, None] ** -BETAS
        self._log_sums = np.log(np.cumsum(terms, axis=0))

        # The loose strain is what the cycles would add if compaction did not stiffen the ballast.
        compactions = ballast.compactions
        volumetric, vertical = ballast.cycle_strains(np.array([TYPICAL_CYCLE]), compactions)
        loose = cumulative_trapezoid(vertical[0] / volumetric, compactions)
        strains = cumulative_trapezoid(vertical / volumetric, compactions)
        self._strains = np.exp(np.interp(LOG_LOOSE_STRAINS, np.log(loose), np.log(strains)))

    def strain(self, alpha: Floats, beta: Floats, cycles: Floats) -> Floats:
        """The vertical plastic strain: a row for each alpha and beta, a column for each count."""
        log_cycles = np.log(np.maximum(cycles, 1))
        columns = np.interp(log_cycles, self._log_cycles, np.arange(len(self._log_cycles)))
        log_sums = np.ascontiguousarray(_between(self._log_sums, columns).T)
        log_loose = _between(log_sums, beta / BETAS[1]) + np.log(alpha)[:, None]
        start, following = LOG_LOOSE_STRAINS[:2]
        strain = _between(self._strains, (log_loose - start) / (following - start))
        return np.asarray(strain * np.minimum(cycles, 1))


def _between(table: Floats, places: Floats) -> Floats:
    """Rows of the table at fractional indices, held at its ends."""
    places = np.clip(places, 0, len(table) - 1.000001)
    rows = places.astype(np.intp)
    shares = (places - rows).reshape(places.shape + (1,) * (table.ndim - 1))
    below = table.take(rows, axis=0)
    return np.asarray(below + shares * (table.take(rows + 1, axis=0) - below))
