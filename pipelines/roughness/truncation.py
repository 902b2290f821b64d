"""Modal truncation by Föllinger's dominance: §3.1 of Stoura et al."""

import numpy as np
from scipy.linalg import block_diag

from pipelines.roughness.state_space import StateSpace

# By default a mode goes when its dominance is under this share of the greatest.
NEGLIGIBLE = 1e-5
# Slower than this, in rad/s, a mode is a free motion such as a wheel's spin.
FREE = 1e-4


def truncated(model: StateSpace, modes: int | None = None) -> StateSpace:
    """The most dominant stable modes, a conjugate pair counting as one, in real coordinates.

    Cutting modes off leaves a model that accelerates on level track, and whose inverse gets every
    long wave wrong. So, beyond the paper, the outputs are then corrected by the least amount that
    makes the response begin as s², with the whole model's own factor.
    """
    roots, shapes = np.linalg.eig(model.a)
    b, c = np.linalg.solve(shapes, model.b), model.c @ shapes
    usable = (roots.real < 0) & (np.abs(roots) > FREE)
    roots, b, c = roots[usable], b[usable], c[:, usable]
    long_waves = -((c / roots**3) @ b).real

    dominance = np.abs(c).max(axis=0) * np.abs(b).max(axis=1) / np.abs(roots)
    ranked = [mode for mode in np.argsort(-dominance) if roots[mode].imag >= 0]
    worthwhile = [mode for mode in ranked if dominance[mode] > NEGLIGIBLE * dominance.max()]
    blocks, inputs, outputs = [], [], []
    for mode in worthwhile if modes is None else ranked[:modes]:
        root, size = roots[mode], np.linalg.norm(b[mode]) or 1.0
        # Scaled so that a state is as large as the input that holds it.
        row, column = b[mode] * abs(root) / size, c[:, mode] * size / abs(root)
        if root.imag:
            blocks.append(np.array([[root.real, -root.imag], [root.imag, root.real]]))
            inputs += [row.real, row.imag]
            outputs += [2 * column.real, -2 * column.imag]
        else:
            blocks.append(np.array([[root.real]]))
            inputs.append(row.real)
            outputs.append(column.real)
    a, b_kept, c_kept = block_diag(*blocks), np.array(inputs), np.array(outputs).T

    # The response is d − c·(a⁻¹ + a⁻²·s + a⁻³·s² + …)·b.
    static = np.linalg.solve(a, b_kept)
    first = np.linalg.solve(a, static)
    terms = np.hstack([first, np.linalg.solve(a, first)])
    wanted = np.hstack([np.zeros_like(long_waves), -long_waves])
    scale = np.linalg.norm(terms, axis=0)
    change = np.linalg.lstsq((terms / scale).T, ((wanted - c_kept @ terms) / scale).T)[0]
    c_kept = c_kept + change.T
    return StateSpace(a, b_kept, c_kept, c_kept @ static)
