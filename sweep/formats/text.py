"""A file's bytes, and its text whatever the encoding."""

import codecs
import contextlib
import importlib
import os
import re
import string
from pathlib import Path, PosixPath
from typing import Any

from sweep.formats.hints import Hints
from sweep.support.errors import InputError

MOST_BYTES = 256 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FULL_WIDTH = {ord(c) + 0xFEE0: c for c in string.ascii_letters + string.digits + ".-+:/"}


class InMemory(PosixPath):
    """A file that exists only as its `content`."""

    content: bytes


def user_path(path: str | os.PathLike[str]) -> Path:
    """The path as written, except that a leading ~ is the home folder unless that name exists."""
    if isinstance(path, InMemory):
        return path
    return Path(path if os.path.lexists(path) else os.path.expanduser(path))


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    if isinstance(path, InMemory):
        return path.content
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > most
            content = b"" if too_large else file.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > most:
        raise InputError(f"{path} is larger than the limit of {most >> 20} MB. Cut it down.")
    if not content.strip():
        raise InputError(f"{path} is empty. Check that it was saved or downloaded whole.")
    return content


def decode(content: bytes, path: Path, notes: list[str], hints: Hints | None = None) -> str:
    """The text, with \\n for every kind of line end."""
    remedy = f"name its encoding with {hints.option('encoding', 'NAME')}" if hints else ""
    remedy = " or ".join(filter(None, [remedy, "save it again as UTF-8"]))
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(content[:400]) / 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    named = hints.encoding if hints else None
    try:
        text = content.decode(named or encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        partly = content[:1_000_000].decode(errors="replace")
        mostly_utf8 = 2 * partly.count("\ufffd") <= sum(c > "\x7f" for c in partly)
        if named or encoding != "utf-8" or (mostly_utf8 and not _east_asian(content)):
            raise InputError(
                f"{path}, line {line}, is not {named or encoding.upper()} as the rest is. "
                f"To read it, {remedy}."
            ) from None
        title, text = _east_asian(content) or ("Windows-1252", content.decode("cp1252", "replace"))
        notes.append(
            f"{path.name} is not UTF-8, and was read as {title}. If names look wrong, {remedy}."
        )
    text = text.rstrip("\x1a").replace("\ufeff", "")
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Unpack it, or save it as CSV or xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _east_asian(content: bytes) -> tuple[str, str] | None:
    """The encoding's name and the text, if the bytes spell whole words of Japanese or Chinese.

    Read as Shift-JIS, Chinese gives half-width katakana, which real Japanese headers avoid.
    """
    for title, encoding in (("Shift-JIS", "cp932"), ("GBK", "gb18030")):
        with contextlib.suppress(UnicodeError):
            text = content.decode(encoding)
            words = re.search(r"(?<![A-Za-z])[\u3040-\u30ff\u4e00-\u9fff]{2}", text)
            if words and not re.search(r"[\uff61-\uff9f\ue000-\uf8ff]", text):
                return title, text
    return None


def require_extra(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading {path} needs {name}. Install battery-sweep[{name}].") from None
