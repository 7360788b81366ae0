"""Bytes become text, however the file was saved."""

import codecs
import re
import unicodedata

from xglmm._messages import Message

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Another code page read as Western European gives runs of accents, or symbols inside words.
_GARBLED = re.compile(
    r"\ufffd|[^\0-\x7f\xa0]{3}|[ŠŽŸšžƒ†‡ˆ‰‹›˜¡-¨ª-¬¯¸¹º¼-¿][a-z]|[a-z][³²§][a-z]|[a-z][ŠŽŸ]"
)
_INVISIBLE = re.compile(r"[\ufeff\u200b\x1a]")


def decode(content: bytes, source: object, encoding: str | None = None) -> str:
    """The text of a file whose words matter, refused where they would come out garbled."""
    encoding = _evident_encoding(content, encoding)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            Message("$encoding is unknown. Try 'cp1252'.", encoding=encoding)
        ) from None
    except UnicodeDecodeError as error:
        text = content.decode("cp1252", errors="replace")
        if encoding or _GARBLED.search(text):
            line = content.count(b"\n", 0, error.start) + 1
            said = f"Line {line} of {source} is not {encoding or 'UTF-8 or Western European'} text."
            fix = "Save it as UTF-8, or name its code page, as in $encoding."
            raise ValueError(Message(said, fix, encoding="cp1251")) from None
    return _tidied(text)


def decode_loosely(content: bytes) -> str:
    """The text of a file that is read for its numbers: a garbled remark in it does no harm."""
    encoding = _evident_encoding(content)
    try:
        return _tidied(content.decode(encoding or "utf-8"))
    except UnicodeDecodeError:
        return _tidied(content.decode(encoding or "cp1252", errors="replace"))


def _evident_encoding(content: bytes, named: str | None = None) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), named)
    opening = content[:200]
    if not encoding and opening.count(0) > len(opening) / 8:
        return "utf-16-le" if opening[1::2].count(0) > opening[::2].count(0) else "utf-16-be"
    return encoding


def _tidied(text: str) -> str:
    return re.sub(r"\r+\n|\r", "\n", unicodedata.normalize("NFC", _INVISIBLE.sub("", text)))
