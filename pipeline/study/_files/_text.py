"""Reading the files that people save: any Unicode form, Windows code pages, any line end."""

import codecs
import re
import stat
import unicodedata
import warnings
from pathlib import Path

from pipeline._errors import StudyError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"\A(?:.*\n)?#.*?coding[:=] *([\w.-]+)")
_COMMENT = re.compile(r"(?:^|(?<=\s))#.*", re.MULTILINE)
# What text of another script or code page looks like when it is read as Western European.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7fÀ-ÿŒœŠšŽž€£°µ²³±§«»¿¡ªº·‘’‚“”„–—…\xa0]|[À-ÿ]{3}|\b[À-ÿ]{2}\b|[£³][^\W\d]|Ã[^\0-\x7f]"
)
_CONTROL = re.compile(r"[\0-\x08\x0b\x0e-\x1f\x7f]")
_TIDY = str.maketrans({"\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise StudyError("this is a folder; name a file in it", file=str(path))
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        cause = f"cannot read this file: {(error.strerror or 'unknown fault').lower()}"
        raise StudyError(f"{cause}; check the path", file=str(path)) from None
    except ValueError as error:
        if isinstance(error, StudyError):
            raise
        raise StudyError(f"{str(path)!r} cannot be the name of a file here") from None
    if len(data) > limit:
        cause = f"this file is larger than the limit of {limit / 1e6:g} MB; split it"
        raise StudyError(cause, file=str(path))
    return data


def read_text(path: Path, limit: int, remedy: str, encoding: str | None = None) -> str:
    """The text of a file, with plain spaces and line ends. `remedy`: how to name a code page."""
    data = read_bytes(path, limit)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise StudyError("this is a workbook or an archive; save it as text or CSV", file=str(path))
    text = _decode(data, encoding, str(path), remedy)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if control := _CONTROL.search(text):
        cause = f"found the control character {control[0]!r}; remove it, or save as plain text"
        raise StudyError(cause, file=str(path), line=_line(text, control.start()))
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_TIDY))


def _decode(data: bytes, encoding: str | None, file: str, remedy: str) -> str:
    declared = _DECLARATION.match(data[:500])
    encoding = _unicode_form(data) or encoding or (declared[1].decode() if declared else None)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        cause = f"unknown encoding {encoding!r}; use a name such as utf-8, cp1250 or shift_jis"
        raise StudyError(cause, file=file) from None
    except UnicodeError as error:
        if encoding is None:
            return _western(data, file, remedy)
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"this text is not {encoding}; save the file as UTF-8"
        raise StudyError(cause, file=file, line=line) from None


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for zeros, encoding in ((data[1:200:2], "utf-16-le"), (data[0:200:2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def _western(data: bytes, file: str, remedy: str) -> str:
    """Read Windows' Western code page, unless the text outside comments speaks against it."""
    text = data.decode("cp1252", errors="replace")
    meant = _COMMENT.sub("", text)
    advice = f"save the file as UTF-8, or {remedy}"
    if odd := _NOT_WESTERN.search(meant):
        cause = f"this text is not UTF-8, and the file does not tell its code page; {advice}"
        raise StudyError(cause, file=file, line=_line(meant, odd.start()))
    if meant != _COMMENT.sub("", data.decode("cp1250", errors="replace")):
        note = f"{file}: read as Western European (cp1252); if letters look wrong, {advice}"
        warnings.warn(note, stacklevel=2)
    return text


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
