"""A state-space model as MATLAB, NumPy or any program with JSON saves it."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from drivers.interface import InputError

MAX_STATES = 1000


def read_matrices(path: Path) -> dict[str, list[list[float]]]:
    """Under the keys a, b, c and d."""
    try:
        named = {str(name).lower(): value for name, value in _contents(path).items()}
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it with -v7.") from None
    except (ValueError, TypeError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not the .mat, .npz or .json file of matrices that its name says: {error}."
        ) from None
    matrices = {}
    for name in "abcd":
        if name not in named:
            raise InputError(f"{path} has no matrix {name.upper()}. It needs A, B, C and D.")
        value = named[name]
        try:
            matrix = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
            good = matrix.dtype.kind in "fiu" and matrix.ndim == 2 and np.isfinite(matrix).all()
        except ValueError:
            good = False
        if not good or len(matrix) > MAX_STATES:
            raise InputError(
                f"{path}: {name.upper()} must be a matrix of real, finite numbers, with at most "
                f"{MAX_STATES} rows."
            )
        matrices[name] = matrix.astype(float).tolist()
    return matrices


def _contents(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npz":
            return dict(np.load(file, allow_pickle=False).items())
        if path.suffix.lower() != ".mat":
            return dict(json.loads(file.read()).items())
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        return dict(loadmat(str(path)))
    except (MatReadError, IndexError) as error:
        raise ValueError(error) from None
