"""Bytes become text."""

import codecs
import re

from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.request import Request, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950")
# Read as Western, other scripts give runs of accents, and other Latin pages signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|(?<![A-Za-z])[À-ÖØ-öø-ÿ]{2,}(?![A-Za-z])|[¡-¬¯¶¸¼-¿ƒ†‡ˆ˜Ðð][A-Za-zÀ-ÿ]"
    r"|[a-z]{2}[³¹]|[a-z][³¹ŽŠŸ][a-z]|[À-ÿ][¡-¬¶¸¹¼-¿]"
)
_SAMPLE = 100_000


def decode(data: bytes, request: Request) -> str:
    """The text of a file, with ``\\n`` for every line end."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = request.encoding or marked or _unmarked(data, request)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line} is not valid {encoding}. Name the file's encoding with encoding=, or "
            "save it again as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise DataError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    text = text.lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked(data: bytes, request: Request) -> str:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(len(head) / 20, 2):
        raise DataError("This is not a text file, a workbook or an R file. Save the table as CSV.")
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return _code_page(data, error.start, request)
    return "utf-8"


def _code_page(data: bytes, first: int, request: Request) -> str:
    start = max(data.rfind(b"\n", 0, first), data.rfind(b"\r", 0, first)) + 1
    lines = data[start : start + _SAMPLE].splitlines()
    sample = b"\n".join(lines[:-1] if len(data) > start + _SAMPLE and lines[1:] else lines)
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = sample.decode(page)
        except UnicodeDecodeError:
            continue
    as_utf8 = data[: first + _SAMPLE].decode(errors="replace")
    # Two-byte code pages are often valid UTF-8 by chance, but seldom as accents within a word.
    sound = len(re.findall("[A-Za-z][À-ſ]", as_utf8)) + len(re.findall("[ƀ-\ufffc]", as_utf8)) / 5
    if not readings or sound >= as_utf8.count("\ufffd"):
        return "utf-8"  # Mostly UTF-8: decoding names the damaged line.
    likely = [page for page, text in readings.items() if _has_known_word(text)]
    if "cp1252" in readings and not _NOT_WESTERN.search(readings["cp1252"]):
        likely.append("cp1252")
    elif "cp1252" in likely:
        likely.remove("cp1252")
    if likely:
        request.note(f"The text was read as {likely[0]}. If names look wrong, pass encoding=.")
        return likely[0]
    shown = {page: re.search("[^\x00-\x7f][^,;\t\n]{0,15}", t) for page, t in readings.items()}
    choices = ", ".join(f"{page} gives {quoted(word[0])}" for page, word in shown.items() if word)
    raise DataError(
        f"Line {len(data[:start].splitlines()) + 1} is not UTF-8, and the file does not say which "
        f"code page it uses: {choices}. Pass the right one as encoding=."
    )


def _has_known_word(text: str) -> bool:
    known = vocabulary.TIME | vocabulary.SPECIES | vocabulary.CULTURE | vocabulary.VALUE
    found = set(re.findall(r"[^\W\d_]+", text[:2000]))
    return any(not word.isascii() and vocabulary.only(word, known) for word in found)
