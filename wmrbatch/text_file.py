"""Decode a text file, however it was saved."""

import codecs
from pathlib import Path

from wmrbatch.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, key: str, max_bytes: int, noisy: bool = False) -> str:
    """The file's text with `\\n` line ends. `key` is the setting that named the file.

    A `noisy` one, such as a serial capture, may have a few zero bytes.
    """
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{key}: cannot read '{path}': {error.strerror}.") from error
    if len(data) > max_bytes:
        raise InputError(
            f"{key}: '{path}' has {path.stat().st_size / 1e6:.1f} MB; "
            f"the limit is {max_bytes / 1e6:g} MB."
        )
    text = _decode(data).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if noisy and text.count("\0") < 0.01 * len(text):
        text = text.replace("\0", "")
    if "\0" in text:
        raise InputError(f"{key}: '{path}' is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    if head.count(0) > len(head) / 4:  # UTF-16 with no mark: ASCII leaves every other byte zero
        little_endian = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so the guess touches only free text.
        return data.decode("cp1252", errors="replace")
