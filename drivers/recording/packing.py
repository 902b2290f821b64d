"""Consecutive blocks as one message, and back without loss.

Neighbouring samples differ little, so numbers are stored as differences, and their bytes are sorted
by significance. The high bytes then form long dull runs, which zstd can shrink.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Block, Fix, Floats
from pipelines.signal.compiled import compiled

Integers = NDArray[np.int64]

# Part of the format, so it must not follow a change in the drivers' resolution.
COUNT_MPS2 = 2.0**-12
MAX_COUNT = 2**40
LOW_BITS = 2**63 - 1
FIX_FIELDS = ("elapsed_s", "speed_mps", "lat", "lon", "accuracy_m", "unix_s")
# Evenly spaced times have steady steps, so their second differences are rounding errors.
TIME_ORDER = 2


def pack(stream: str, blocks: Sequence[Block]) -> bytes:
    elapsed_s = np.concatenate([block.elapsed_s for block in blocks], dtype=np.float64)
    values_mps2 = np.concatenate([block.acceleration_mps2 for block in blocks], dtype=np.float64)
    message = {
        "stream": stream,
        "blocks": [_details(block) for block in blocks],
        "elapsed_s": _planes(elapsed_s.view(np.int64), TIME_ORDER),
        **_packed_values(values_mps2.T.ravel()),
    }
    return msgpack.packb(message, unicode_errors="surrogatepass")


def unpack(data: bytes, stream: str, channels: int) -> list[Block]:
    """Raises `ValueError` unless the data are blocks of this stream."""
    try:
        message = msgpack.unpackb(data, unicode_errors="surrogatepass")
        if message["stream"] != stream:
            raise ValueError("the blocks are another stream's")
        rows = [details["rows"] for details in message["blocks"]]
        if min(rows) < 1:
            raise ValueError("a block is empty")
        elapsed_s = _integers(message["elapsed_s"], sum(rows), TIME_ORDER).view(np.float64)
        values_mps2 = _values(message, sum(rows) * channels).reshape(channels, -1).T.copy()
        ends = pairwise(accumulate(rows, initial=0))
        return [
            _block(details, elapsed_s[first:end], values_mps2[first:end])
            for details, (first, end) in zip(message["blocks"], ends, strict=True)
        ]
    except (KeyError, TypeError) as error:
        raise ValueError(f"the message is malformed: {error!r}") from error


def _details(block: Block) -> dict[str, Any]:
    fixes = [[getattr(fix, name) for name in FIX_FIELDS] for fix in block.fixes]
    return {
        "rows": len(block.elapsed_s),
        "fixes": [[None if each is None else float(each) for each in fix] for fix in fixes],
        "marks": None if block.marks is None else block.marks.tobytes(),
        "problems": block.problems,
        "lost_samples": int(block.lost_samples),
        "overflows": int(block.overflows),
    }


def _block(details: dict[str, Any], elapsed_s: Floats, values_mps2: Floats) -> Block:
    marks = details["marks"]
    if marks is not None:
        marks = np.frombuffer(marks, np.uint8).reshape(values_mps2.shape).copy()
    return Block(
        elapsed_s,
        values_mps2,
        fixes=tuple(Fix(**dict(zip(FIX_FIELDS, fix, strict=True))) for fix in details["fixes"]),
        marks=marks,
        problems=details["problems"],
        lost_samples=details["lost_samples"],
        overflows=details["overflows"],
    )


def _packed_values(values_mps2: Floats) -> dict[str, bytes]:
    missing = np.isnan(values_mps2)
    sizes_mps2 = np.where(missing, 0.0, np.abs(values_mps2))
    if sizes_mps2.max() < MAX_COUNT * COUNT_MPS2:
        counts = (sizes_mps2 / COUNT_MPS2).astype(np.int64)
        if np.array_equal(counts * COUNT_MPS2, sizes_mps2):
            # Ones' complement, because rounding leaves zeros of both signs.
            counts = np.where(np.signbit(values_mps2), ~counts, counts)
            return {"counts": _planes(counts), "missing": np.packbits(missing).tobytes()}
    return {"floats": _planes(values_mps2.view(np.int64))}


def _values(message: dict[str, Any], length: int) -> Floats:
    if "floats" in message:
        return _integers(message["floats"], length).view(np.float64)
    counts = _integers(message["counts"], length)
    values_mps2 = _counted_mps2(counts)
    if (missing := np.frombuffer(message["missing"], np.uint8)).any():
        values_mps2[np.unpackbits(missing, count=length).astype(bool)] = np.nan
    return values_mps2


def _planes(numbers: Integers, order: int = 1) -> bytes:
    """Differences may wrap around; the sums that undo them wrap back."""
    for _ in range(order):
        numbers = np.diff(numbers, prepend=0)
    zigzag = ((numbers << 1) ^ (numbers >> 63)).astype("<u8")
    width = max(1, (int(zigzag.max()).bit_length() + 7) // 8)
    return zigzag.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()


def _integers(data: bytes, length: int, order: int = 1) -> Integers:
    planes = np.frombuffer(data, np.uint8).reshape(-1, length)
    if not 1 <= len(planes) <= 8:
        raise ValueError("the numbers are not of 1 to 8 bytes")
    numbers = _differences(planes)
    for _ in range(order):
        np.cumsum(numbers, out=numbers)
    return numbers


@compiled
def _differences(planes: NDArray[np.uint8]) -> Integers:
    numbers = np.zeros(planes.shape[1], np.int64)
    for byte in range(len(planes)):
        for i in range(len(numbers)):
            numbers[i] |= np.int64(planes[byte, i]) << 8 * byte
    for i in range(len(numbers)):
        numbers[i] = (numbers[i] >> 1 & LOW_BITS) ^ -(numbers[i] & 1)
    return numbers


@compiled
def _counted_mps2(counts: Integers) -> Floats:
    values_mps2 = np.empty(len(counts))
    for i in range(len(counts)):
        values_mps2[i] = ~counts[i] * -COUNT_MPS2 if counts[i] < 0 else counts[i] * COUNT_MPS2
    return values_mps2
