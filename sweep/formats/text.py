"""The first step of every reader: find a file, read its bytes, and decode them as text."""

import codecs
import contextlib
import os
import re
import string
from pathlib import Path, PosixPath

from sweep.formats.hints import Hints
from sweep.support.errors import InputError

MAX_BYTES = 256 << 20
#: UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Translates the full-width letters, digits and signs of East Asian text to ASCII.
_FULL_WIDTH_TO_ASCII = {
    ord(char) + 0xFEE0: char for char in string.ascii_letters + string.digits + ".-+:/"
}


class InMemory(PosixPath):
    """A file that exists only as its `content`. The path serves as its name in messages."""

    content: bytes


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return the path with a leading ~ expanded, unless a file of that very name exists."""
    if isinstance(path, InMemory):
        return path
    return Path(path if os.path.lexists(path) else os.path.expanduser(path))


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Return a file's content. Raise InputError if it is unreadable, too large or empty."""
    if isinstance(path, InMemory):
        return path.content
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            # A pipe has no size to check beforehand, so the read itself is limited too.
            content = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 20} MB. Cut it down.")
    if not content.strip():
        raise InputError(f"{path} is empty. Check that it was saved or downloaded whole.")
    return content


def decode(content: bytes, path: Path, notes: list[str], hints: Hints | None = None) -> str:
    """Return a file's text, with a single line feed for every kind of line end.

    The encoding is the one that `hints` names, or else UTF-8, UTF-16 or UTF-32. A file in none of
    these is read as Shift-JIS, GBK or Windows-1252, and a note is appended to `notes`.
    """
    remedy = "save it again as UTF-8"
    if hints:
        remedy = f"name its encoding with {hints.option('encoding', 'NAME')} or {remedy}"
    named = hints.encoding if hints else None
    detected = _detect_unicode_encoding(content)
    try:
        text = content.decode(named or detected)
    except UnicodeError as error:
        fallback = None if named or detected != "utf-8" else _decode_legacy(content)
        if fallback is None:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{path}, line {line}, is not {named or detected.upper()} as the rest is. "
                f"To read it, {remedy}."
            ) from None
        encoding, text = fallback
        notes.append(
            f"{path.name} is not UTF-8, and was read as {encoding}. If names look wrong, {remedy}."
        )
    # Remove the end-of-file mark of DOS, and byte order marks.
    text = text.rstrip("\x1a").replace("\ufeff", "")
    if not text.isascii():
        text = text.translate(_FULL_WIDTH_TO_ASCII)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Unpack it, or save it as CSV or xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detect_unicode_encoding(content: bytes) -> str:
    """Return the variant of UTF-16 or UTF-32 that the first bytes show, or else 'utf-8'."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by the zero byte in each ASCII character.
    head = content[:400]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def _decode_legacy(content: bytes) -> tuple[str, str] | None:
    """Return the encoding's name and the text, for bytes that are not valid UTF-8.

    Return None for what is more likely damaged UTF-8, because at least half of its characters
    beyond ASCII are valid.
    """
    if east_asian := _decode_east_asian(content):
        return east_asian
    as_utf8 = content[:1_000_000].decode(errors="replace")
    if 2 * as_utf8.count("\ufffd") <= sum(char > "\x7f" for char in as_utf8):
        return None
    return "Windows-1252", content.decode("cp1252", "replace")


def _decode_east_asian(content: bytes) -> tuple[str, str] | None:
    """Return the encoding's name and the text, if the bytes spell Japanese or Chinese words.

    Chinese text often decodes as Shift-JIS without an error. It then gives half-width katakana,
    which real Japanese headers avoid, so a reading with those or with private-use characters is
    rejected.
    """
    for name, codec in (("Shift-JIS", "cp932"), ("GBK", "gb18030")):
        with contextlib.suppress(UnicodeError):
            text = content.decode(codec)
            has_words = re.search(r"(?<![A-Za-z])[\u3040-\u30ff\u4e00-\u9fff]{2}", text)
            if has_words and not re.search(r"[\uff61-\uff9f\ue000-\uf8ff]", text):
                return name, text
    return None
