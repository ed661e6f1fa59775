"""Turn the bytes of a text file into text."""

import codecs
import re
from pathlib import Path

from bayesfgp.data.files.limits import check_file
from bayesfgp.support.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]


def read_text(path: Path, *, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """The text of a file, with every line end as a newline. A guessed encoding is added to `notes`."""
    check_file(path)
    raw = path.read_bytes()
    chosen = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        guess = None if chosen else _code_page(raw)
        if guess is None:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path} is not valid {chosen or 'UTF-8'} text near line {line}. Save it as CSV in UTF-8."
            ) from None
        text = raw.decode(guess)
        if notes is not None:
            notes.append(
                f"{path} is not UTF-8 and was read as {guess}. If names look wrong, save it as UTF-8."
            )
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is damaged or is not text. Use CSV, xlsx, npy, npz, netCDF or Parquet.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if abs(even - odd) > min(len(raw), 4096) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(raw: bytes) -> str | None:
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\x00-\x3f]+", raw[:1_000_000]))
    ranked = [match.encoding for match in from_bytes(words, cp_isolation=_CODE_PAGES)]
    # A header is too short to tell Latin code pages apart, so lone accents and signs count as Western.
    western = [] if re.search(rb"[\x80-\xff]{3}", words) else ["cp1252"]
    for encoding in [*western, *ranked, "cp1252"]:
        try:
            raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return None
