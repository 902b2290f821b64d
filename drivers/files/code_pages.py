"""Which encoding a text file is in."""

import codecs
import re

# Those that Windows uses, should the headings make more sense in one than in the first guess.
CODE_PAGES = ("gb18030", "cp950", "cp932", "cp949", "cp1251", "cp1252", "cp1250")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def unicode_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:8]
    if not any(start[1::2]) and all(start[::2]) and len(start) > 1:
        return "utf-16-le"
    if not any(start[::2]) and all(start[1::2]) and len(start) > 1:
        return "utf-16-be"
    if head.isascii():
        return "utf-8-sig"
    # A stray byte does not make a code page: the lines vote.
    votes = [_is_in("utf-8", line) for line in _foreign_lines(head)]
    return "utf-8-sig" if 2 * sum(votes) >= len(votes) else None


def likely_code_page(head: bytes) -> str:
    """Western text has few high bytes in a row; each other script keeps to a range of its own."""
    text = b"\n".join(_foreign_lines(head)).rstrip(bytes(range(0x80, 0x100)))
    runs = re.findall(rb"[\x80-\xff]+", text)
    high = b"".join(runs)
    if not any(len(run) >= 3 for run in runs):
        return "cp1252"
    if sum(byte >= 0xE0 for byte in high) > 0.7 * len(high):
        return "cp1251"
    if all(len(run) % 2 == 0 for run in runs) and min(high) > 0xA0:
        return "gb18030"
    if sum(byte < 0xA0 for byte in high) > 0.4 * len(high) and _is_in("cp932", text):
        return "cp932"
    return "gb18030" if 2 * len(runs) < len(high) and _is_in("gb18030", text) else "cp1252"


def _foreign_lines(head: bytes) -> list[bytes]:
    """With their ends, so that only a line that was cut short may stop within a character."""
    return [line for line in head.splitlines(keepends=True) if not line.isascii()][:1000]


def _is_in(encoding: str, data: bytes) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return False
    return True
