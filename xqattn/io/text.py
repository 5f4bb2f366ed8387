"""Read a text file as people and their programs save it."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.memory import require_memory
from xqattn.io.formats import refuse_windows_path

# UTF-32 first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MAX_BYTES = 2**29
#: Each cell becomes a string before it becomes a number.
_MEMORY_A_BYTE = 30
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return the content of a log, table or recipe, refusing what is too large to be one."""
    file = Path(path).expanduser()
    if not file.exists():
        refuse_windows_path(file)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file in it.")
    if (size := file.stat().st_size) > _MAX_BYTES:
        raise FileFormatError(
            f"{file.name} holds {size / 1e9:.1f} GB, too much for a log or a table. "
            "Check the name, or export only the columns that you need."
        )
    if not file.is_file():
        raise FileFormatError(f"{file} is a device or a pipe. Copy it to an ordinary file.")
    require_memory(_MEMORY_A_BYTE * size, f"Reading {file.name}", "Export fewer rows or columns.")
    try:
        return file.read_bytes()
    except PermissionError as error:
        cause = "Permission denied. If it is open in another program, such as Excel, close it"
        raise PermissionError(error.errno, cause, str(file)) from None


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its code page had to be assumed."""
    marked = encoding or _marked_encoding(raw)
    assumed = False
    try:
        text = raw.decode(marked or "utf-8")
    except (UnicodeError, LookupError) as error:
        if marked:
            raise FileFormatError(
                f"{name} cannot be read as {marked} ({error}). Save it again as UTF-8."
            ) from None
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        text, assumed = raw.decode(errors="surrogateescape").translate(_WINDOWS_1252), True
    # Old DOS programs end a file with Ctrl-Z, and tape copies pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise FileFormatError(f"{name} is not a text file. Check the name, or export it as text.")
    if not text.strip():
        raise FileFormatError(f"{name} is empty. Export it again.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), assumed


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """Return a file's text, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    return decode(read_bytes(path), Path(path).name, encoding)[0]


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
