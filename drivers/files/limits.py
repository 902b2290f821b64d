"""What no user's file comes near. Past these, a file is refused before it can fill the memory."""

from drivers.interface import InputError

MAX_LINE_CHARACTERS = 1 << 20
MAX_COLUMNS = 4096
# Of a table that is held whole. A log is streamed, and may be of any length.
MAX_CELLS_HELD = 30_000_000
MAX_FILES_IN_ARCHIVE = 2000
MAX_SHEET_BYTES = 256_000_000
MAX_OTHER_PART_BYTES = 32_000_000
# Measurements pack 3 to 20 times, and files that are made to exhaust a machine 400 to 1,000 times.
MAX_PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 8_000_000


class LimitError(InputError):
    """Never a reason to try another file in silence."""


def check_unpacked(name: object, packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > FREELY_UNPACKED_BYTES + MAX_PACKING_RATIO * packed_bytes:
        raise LimitError(
            f"{name} unpacks to over {MAX_PACKING_RATIO} times its size, which is the limit; "
            "measurements do not. If you trust the file, unpack it or save it as CSV first."
        )


def too_long(name: object) -> LimitError:
    return LimitError(
        f"{name} has a line of over {MAX_LINE_CHARACTERS:,} characters, so it is not a table. "
        "Give a CSV file."
    )


def too_wide(name: object, line: int) -> LimitError:
    return LimitError(
        f"{name}, line {line}: it has over {MAX_COLUMNS:,} columns, which is the limit. Keep the "
        "columns that are needed, with one row for each sample."
    )
