"""A compiled parser for the lines of a long log. It gives up on anything unusual.

What it does read is the very float that `float` or `datetime` would give. Up to 2^53, digits and
a power of ten are both exact, so one division rounds correctly (Clinger, "How to Read Floating
Point Numbers Accurately"). Longer numbers are divided in twice the precision.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipelines.inputs import Floats
from pipelines.signal.compiled import compiled

ISO_DATE = "T"
Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

_NEWLINE, _SPACE, _QUOTE, _HASH, _PLUS, _MINUS, _POINT, _COLON = b'\n "#+-.:'
_ZERO, _NINE, _E, _N, _A, _T, _Z = b"09enaTZ"
_LOWER_CASE = 32
_NO_MARK = 255
_MAX_DIGITS = 19
_EXACT_POWER = 22
_POWERS = np.array([float(10**n) for n in range(64)])
_POWER_RESTS = np.array([float(10**n - int(float(10**n))) for n in range(64)])
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = np.cumsum(_MONTH_DAYS)
_DATE_SHAPE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8).copy()
# An unsigned index spares the test for a negative one.
_at = np.uint64


def parse_rows(
    text: str, separator: str | None, marks: Sequence[str | None], least: int, wanted: Sequence[int]
) -> tuple[Floats, Integers] | None:
    """The wanted columns, and each row's place among the lines, which must all have their ends.

    `marks` has each column's decimal mark, or `ISO_DATE`. A row needs `least` cells.
    """
    if not (text.isascii() or (text := text.replace("−", "-")).isascii()) or text[-1:] != "\n":
        return None
    data = np.frombuffer(text.encode(), np.uint8)
    distinct = list(dict.fromkeys(wanted))
    slots = np.full(len(marks), -1)
    slots[distinct] = range(len(distinct))
    codes = np.array([_NO_MARK if mark in (None, separator) else ord(mark or "") for mark in marks])
    most = min(int(np.count_nonzero(data == _NEWLINE)), len(data) // least) + 1
    values, lines = np.empty((most, len(distinct))), np.empty(most, np.int64)
    count = _parse(data, ord(separator or " "), slots, codes, least, values, lines)
    if count <= 0:
        return None
    return values[:count] if len(distinct) == len(wanted) else values[:count, slots[wanted]], lines[
        :count
    ]


@compiled
def _parse(
    data: Bytes,
    separator: int,
    slots: Integers,
    marks: Integers,
    least: int,
    values: Floats,
    lines: Integers,
) -> int:
    """The number of rows, or -1."""
    i = row = line = column = 0
    filled = False
    while i < len(data):
        while data[_at(i)] == _SPACE:
            i += 1
        start, byte = i, data[_at(i)]
        slot = slots[_at(column)] if column < len(slots) else -1
        value = math.nan
        if (byte == separator) | (byte == _NEWLINE):
            if separator == _SPACE:
                column, slot = column - 1, -1  # Spaces at the end of a line make no cell.
        elif slot < 0:
            if column >= len(slots):
                return -1
            while byte != separator and byte != _NEWLINE:
                if byte < _SPACE or _QUOTE <= byte <= _HASH:
                    return -1
                i += 1
                byte = data[_at(i)]
        elif marks[_at(column)] == _T:
            value, i = _date(data, i)
            if i < 0:
                return -1
        else:
            negative = byte == _MINUS
            i += negative | (byte == _PLUS)
            first, digits, power = i, np.uint64(0), 0
            while _ZERO <= data[_at(i)] <= _NINE:
                digits = digits * np.uint64(10) + np.uint64(data[_at(i)] - _ZERO)
                i += 1
            count = i - first
            if data[_at(i)] == marks[_at(column)]:
                i += 1
                while _ZERO <= data[_at(i)] <= _NINE:
                    digits = digits * np.uint64(10) + np.uint64(data[_at(i)] - _ZERO)
                    i += 1
                power = first + count + 1 - i
                count -= power
            if count == 0:
                if i != first or data[i] | _LOWER_CASE != _N or data[i + 1] | _LOWER_CASE != _A:
                    return -1
                if data[i + 2] | _LOWER_CASE != _N:
                    return -1
                i += 3
            else:
                while count > _MAX_DIGITS and not _ZERO < data[first] <= _NINE:
                    count -= data[first] == _ZERO
                    first += 1
                if data[_at(i)] | _LOWER_CASE == _E:
                    sign = -1 if data[i + 1] == _MINUS else 1
                    i += 1 + ((data[i + 1] == _MINUS) | (data[i + 1] == _PLUS))
                    first, exponent = i, 0
                    while _ZERO <= data[_at(i)] <= _NINE and i < first + 3:
                        exponent = 10 * exponent + (data[_at(i)] - _ZERO)
                        i += 1
                    if i == first:
                        return -1
                    power += sign * exponent
                if count > _MAX_DIGITS:
                    return -1
                if digits <= np.uint64(1 << 53) and -_EXACT_POWER <= power <= 0:
                    value = np.int64(digits) / _POWERS[_at(-power)]
                else:
                    value = _scaled(digits, power)
                    if math.isnan(value):
                        return -1
                value *= 1 - 2 * negative
        filled |= i > start
        if slot >= 0:
            values[_at(row), _at(slot)] = value
        column += 1
        while data[_at(i)] == _SPACE and separator != _SPACE:
            i += 1
        if data[_at(i)] == _NEWLINE:
            if filled:
                if column < least:
                    return -1
                lines[row] = line
                row += 1
            line, column, filled = line + 1, 0, False
        elif data[_at(i)] != separator:
            return -1
        i += 1
    return row


@compiled
def _scaled(digits: np.uint64, power: int) -> float:
    """digits × 10^power, or NaN where the rounding cannot be sure."""
    high = float(digits)
    if power == 0 or (0 < power <= _EXACT_POWER and digits <= np.uint64(1 << 53)):
        return float(high * _POWERS[power])
    if not 0 < -power < len(_POWERS):
        return math.nan
    divisor = _POWERS[-power]
    quotient = high / divisor
    # Dekker's product, from halves of 26 bits, gives what the division left over exactly.
    q_high = quotient * 134217729.0 - (quotient * 134217729.0 - quotient)
    d_high = divisor * 134217729.0 - (divisor * 134217729.0 - divisor)
    q_low, d_low, product = quotient - q_high, divisor - d_high, quotient * divisor
    error = ((q_high * d_high - product) + q_high * d_low + q_low * d_high) + q_low * d_low
    low = float(np.int64(digits - np.uint64(high)))
    rest = ((high - product) - error + low - quotient * _POWER_RESTS[-power]) / divisor
    value = float(quotient + rest * (1 + 1e-9))
    return value if value == quotient + rest * (1 - 1e-9) else math.nan


@compiled
def _date(data: Bytes, i: int) -> tuple[float, int]:
    """Unix time and where the cell ends, which is -1 unless it is a full ISO 8601 time."""
    packed = 0
    for n in range(len(_DATE_SHAPE)):
        byte, shape = data[_at(i + n)], _DATE_SHAPE[n]
        if shape == _ZERO and _ZERO <= byte <= _NINE:
            packed = 10 * packed + (byte - _ZERO)
        elif byte != shape and not (shape == _T and byte == _SPACE):
            return 0.0, -1
    i += len(_DATE_SHAPE)
    year, month, day = packed // 10**10, packed // 10**8 % 100, packed // 10**6 % 100
    hour, minute, second = packed // 10**4 % 100, packed // 100 % 100, packed % 100
    leap = year % 4 == 0
    if not (1970 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return 0.0, -1
    if not 1 <= day <= _MONTH_DAYS[month] + (leap and month == 2):
        return 0.0, -1
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + day - 1
    days += leap and month > 2
    microseconds = (((days * 24 + hour) * 60 + minute) * 60 + second) * 10**6
    if data[i] == _POINT and _ZERO <= data[i + 1] <= _NINE:
        i, weight = i + 1, 10**5
        while _ZERO <= data[_at(i)] <= _NINE:
            microseconds += weight * (data[_at(i)] - _ZERO)
            i, weight = i + 1, weight // 10
    if data[i] == _Z:
        i += 1
    elif data[i] == _PLUS or data[i] == _MINUS:
        packed = 0
        for n in range(1, 6):
            if n != 3 and _ZERO <= data[i + n] <= _NINE:
                packed = 10 * packed + (data[i + n] - _ZERO)
            elif n != 3 or data[i + n] != _COLON:
                return 0.0, -1
        if packed > 1400 or packed % 100 > 59:
            return 0.0, -1
        minutes = packed // 100 * 60 + packed % 100
        microseconds += (minutes if data[i] == _MINUS else -minutes) * 60 * 10**6
        i += 6
    return microseconds / 1e6, i
