"""The bytes of a text file as text."""

import codecs
import gzip
import re
import unicodedata
from pathlib import Path

from spatialkrig._base.warnings import warn
from spatialkrig._files.formats import WAY_OUT, is_binary, reading

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_UNDECODED = re.compile("[\udc80-\udcff]")


def _evident_encoding(data: bytes) -> str | None:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # Digits and separators in UTF-16 leave a zero in every other byte.
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _likeliest_code_page(data: bytes) -> str:
    start = re.search(rb"[\x80-\xff]", data)
    data = data[max(start.start() - 20, 0) if start else 0 :][:1_000_000]
    words = b" ".join(re.findall(rb"[A-Za-z ]{0,20}[\x80-\xff][@-~ \x80-\xff]*", data)[:2000])
    # Western text has its accents one or two at a time, and other scripts come in runs. A detector
    # is no better than chance on a few names, so it is only asked about the runs.
    in_runs = sum(map(len, re.findall(rb"(?:[\x80-\xff]{2}|[\x81-\x9f].){2,}[\x80-\xff]?", words)))
    if 2 * in_runs < len(re.findall(rb"[\x80-\xff]", words)):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def _guess(data: bytes, name: str) -> str:
    text = data.decode("utf-8", "surrogateescape")
    first = None if text.isascii() else _UNDECODED.search(text)
    if first is None:
        return text
    line = text.count("\n", 0, first.start()) + 1
    strays = len(_UNDECODED.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * strays:
        guess = "UTF-8 with a few cp1252 letters"
        text = _UNDECODED.sub(
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text
        )
    else:
        guess = _likeliest_code_page(data.removeprefix(codecs.BOM_UTF8))
        text = data.removeprefix(codecs.BOM_UTF8).decode(guess, "replace")
    warn(
        f"{name} is not UTF-8 (first in row {line}) and was read as {guess}; "
        "if names look wrong, give its code page with encoding= (--encoding)"
    )
    return text


def _decode(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise ValueError(
            f"encoding={encoding!r} is not known; give one like 'utf-8', 'utf-16' or 'cp1252'"
        ) from error
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"{name}, row {line}: the text is not {encoding}; "
            "give the right encoding= (--encoding), or save the file as UTF-8"
        ) from error


def read_text(path: Path, encoding: str | None) -> str:
    """The file's text, unzipped if need be, without a byte-order mark or padding NULs."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with reading(path, "gzip"):
            data = gzip.decompress(data)
    encoding = encoding or _evident_encoding(data)
    if encoding is not None:
        text = _decode(data, path.name, encoding)
    elif is_binary(data):
        raise ValueError(f"{path.name} is not a kind of file that can be read; {WAY_OUT}")
    else:
        text = _guess(data, path.name)
    # DOS programs end a file with Control-Z, and macOS stores accents apart from their letters.
    text = text.replace("\0", "") if "\0" in text else text
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))
