"""Bytes on disk to text and TOML, however an editor or a spreadsheet encoded them."""

import codecs
import gzip
import io
import locale
import re
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO, cast

from sweep.errors import SweepError

MAX_FILE_BYTES = 4 * 2**20  # of a file that is read whole; tables are read in pieces

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = "is not text. Save it as plain text or CSV, in UTF-8."
_CODE_PAGE = "harvest-sweep-code-page"


def _by_code_page(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are taken for this machine's Windows code page, or else the Western one."""
    assert isinstance(error, UnicodeDecodeError)
    page = local if (local := locale.getencoding()).startswith("cp125") else "cp1252"
    return error.object[error.start : error.end].decode(page, "replace"), error.end


codecs.register_error(_CODE_PAGE, _by_code_page)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A gzip file reads as what it holds."""
    try:
        if path.exists() and not path.is_file():
            raise SweepError(f"{path}: is not a file. Name one.")
        with path.open("rb") as file:
            is_gzip = file.peek(2).startswith(b"\x1f\x8b")
            yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_gzip else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise SweepError(f"{path}: is a damaged or unfinished gzip file ({error}). Copy it again.") from None
    except OSError as error:
        raise SweepError(f"{path}: cannot be read: {error.strerror or error}.") from None


@contextmanager
def opened_as_text(path: Path) -> Iterator[TextIO]:
    """Every kind of line ending reads as a newline."""
    with opened(path) as file:
        encoding = _encoding(file.read(4096))
        if encoding is None:
            raise SweepError(f"{path}: {_NOT_TEXT}")
        file.seek(0)
        try:
            with io.TextIOWrapper(file, encoding, _CODE_PAGE if "utf-8" in encoding else "strict") as text:
                yield text
        except UnicodeError:
            raise SweepError(f"{path}: starts as {encoding} but does not go on so. Save it again as UTF-8.") from None


def read_bytes(path: Path) -> bytes:
    _check_size(path)
    with opened(path) as file:
        return file.read()


def read_text(path: Path) -> str:
    _check_size(path)
    with opened_as_text(path) as text:
        return text.read().lstrip("\ufeff").rstrip("\x1a")  # a second mark; the end-of-file sign of DOS


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SweepError(f"{path}: its brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        raise SweepError(f"{path}: is not valid TOML: {error}. {_remedy(text, str(error))}") from None


def _check_size(path: Path) -> None:
    with opened(path) as file:
        size = len(file.read(MAX_FILE_BYTES + 1))
    if size > MAX_FILE_BYTES:
        raise SweepError(f"{path}: is larger than the limit of {MAX_FILE_BYTES >> 20} MiB. Is it the right file?")


def _encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):  # archives
        return None
    if b"\0" in head:  # without a mark, UTF-16 shows by the empty half of each Latin letter
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            return None
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _remedy(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    causes = {
        "[“”‘’„]": "Replace the curly quotes with straight ones.",
        "[\u00a0\u200b\u202f\u3000\ufeff]": "The line holds an unusual space. Type it again.",
        "[−–]": "Replace the dash with a plain '-'.",
        r"\\": "Write a path with / or in 'single quotes'.",
        r"=\s*-?\d+,\d": "Write numbers with a decimal point and no commas, as in 0.5 or 1_000_000.",
        r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5.",
        r"^\s*[^\s\"'#=]*[^\x00-\x7f][^=]*=|^\s*\*": 'A name beyond a-z, 0-9 and _ needs quotes, as in "α" = 1.',
    }
    if "overwrite" in error or "twice" in error:
        return "Give each key and each table once."
    return next((cure for sign, cure in causes.items() if re.search(sign, line)), "Expressions and names need quotes.")
