"""The one place where a user's file becomes text."""

import codecs
import re
from pathlib import Path

from basinplan import limits
from basinplan.errors import Diagnostics, bad_input
from basinplan.files.tables.formats import unpacked, workbook_kind

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
_THAI_WORD = re.compile("(?:[เแโใไ]?[ก-ฮ][ัิ-ฺ็]?[่-๎]?[ะาำๅ]{0,2}|[ฯๆ฿\xa0–—‘’“”…])+|[๐-๙]+")
_CYRILLIC_WORD = re.compile("[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+")
_RESAVE = 'Save it as UTF-8, or name its encoding: encoding = "cp1250" in basin.toml.'


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise bad_input("this is not an ordinary file", "Name a file.", path)
        size = path.stat().st_size
        limits.require_at_most(size, limits.FILE_BYTES, "bytes", "Use a smaller file.", path)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise bad_input(f"cannot read this file ({reason})", "Check the path.", path) from None


def read_text(path: Path, found: Diagnostics, encoding: str = "") -> str:
    """The file's text with Unix line ends. `encoding` is for files that are not Unicode."""
    return as_text(unpacked(read_bytes(path), path)[0], path, found, encoding)


def codec_of(data: bytes, path: Path, found: Diagnostics, encoding: str = "") -> str:
    codec = _unicode_codec(data) or encoding
    if not codec and b"\0" in data:
        codec = "latin-1"  # no code page will make text of it, as is reported below
    if not codec:
        codec = _code_page(data, path)
        found.note(path, f"not Unicode; read as {codec}", f"If names look wrong: {_RESAVE}")
    return codec


def as_text(data: bytes, path: Path, found: Diagnostics, encoding: str = "") -> str:
    if workbook_kind(data):
        raise bad_input("this is a workbook, not text", "Save it as CSV or as .xlsx.", path)
    codec = codec_of(data, path, found, encoding)
    try:
        text = data.decode(codec)
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise bad_input(f"the text is not valid {codec}", _RESAVE, path, row) from None
    except LookupError:
        raise bad_input(f"unknown encoding {codec!r}", _RESAVE, path) from None
    return tidy_text(text, path)


def tidy_text(text: str, path: Path) -> str:
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise bad_input("this is not a text file", "Save it again as UTF-8 text.", path, row)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _unicode_codec(data: bytes) -> str | None:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) * 4 > len(data[:400]):
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    # Mostly sound UTF-8 is UTF-8 with a damaged byte, which is then reported by row.
    text = data.decode("utf-8", "surrogateescape")
    damaged = len(text) - len(text.encode("utf-8", "ignore").decode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return "utf-8" if sound > 2 * damaged else None


def _decoded(data: bytes, codec: str) -> str | None:
    try:
        return data.decode(codec)
    except UnicodeError:
        return None


def _code_page(data: bytes, path: Path) -> str:
    """Tables hold too little prose for statistics, so spelling rules go first."""
    runs = set(re.findall(rb"[\x80-\xff]+", data))
    longest = max(map(len, runs))
    beside_latin = re.search(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", data)
    if longest >= 3 or (longest == 2 and not beside_latin):
        for codec, word in (("cp874", _THAI_WORD), ("cp1251", _CYRILLIC_WORD)):
            if all(word.fullmatch(_decoded(run, codec) or "") for run in runs):
                return codec
    if longest <= 2 and _decoded(data, "cp1252") is not None:
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(sorted({w for w in re.split(rb"[\n\r\t,;]", data) if not w.isascii()}))
    best = from_bytes(words, cp_isolation=["cp1252", "cp874", *_CODE_PAGES]).best()
    if best is None:
        row = data.count(b"\n", 0, min(map(data.index, runs))) + 1
        raise bad_input("the text is in an encoding that cannot be told", _RESAVE, path, row)
    return best.encoding
