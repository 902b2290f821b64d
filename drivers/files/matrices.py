"""A state-space model as MATLAB, NumPy or any program with JSON saves it."""

import json
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.interface import InputError, unreadable

MAX_STATES = 1000
_DAMAGE = (
    *(ValueError, TypeError, AttributeError, EOFError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)


def read_matrices(path: Path) -> dict[str, list[list[float]]]:
    """Under the keys a, b, c and d."""
    try:
        named = _contents(path)
    except OSError as error:
        raise unreadable(path, error) from error
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not the .mat, .npz or .json file of matrices that its name says: {error}."
        ) from None
    matrices = {}
    for name in "abcd":
        # A saved workspace may hold a damping c or a diameter d beside the matrices.
        value = named.get(name.upper(), named.get(name))
        if value is None:
            raise InputError(f"{path} has no matrix {name.upper()}. It needs A, B, C and D.")
        try:
            matrix = _dense(value)
            good = matrix.dtype.kind in "fiu" and matrix.ndim == 2 and np.isfinite(matrix).all()
        except ValueError:
            good = False
        if not good or len(matrix) > MAX_STATES:
            raise InputError(
                f"{path}: {name.upper()} must be a matrix of real, finite numbers, with at most "
                f"{MAX_STATES} rows."
            )
        matrices[name] = matrix.astype(float).tolist()
    if _is_descriptor(named.get("E"), len(matrices["a"])):
        raise InputError(
            f"{path} has a matrix E, as in E x' = A x + B u. Multiply A and B by its inverse, and "
            "save them without it."
        )
    return matrices


def _dense(value: Any) -> NDArray[Any]:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _is_descriptor(value: Any, states: int) -> bool:
    with suppress(ValueError):
        matrix = _dense(value)
        return matrix.shape == (states, states) and not np.array_equal(matrix, np.eye(states))
    return False


def _contents(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npz":
            return dict(np.load(file, allow_pickle=False).items())
        if path.suffix.lower() != ".mat":
            data = file.read()  # Only its numbers matter, so any code page will do.
            return dict(json.loads(data.decode(json.detect_encoding(data), "replace")).items())
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        return dict(loadmat(str(path)))
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it with -v7.") from None
    except (MatReadError, IndexError) as error:
        raise ValueError(error) from None
