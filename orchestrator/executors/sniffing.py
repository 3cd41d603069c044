"""Tell text from binary data by its bytes, since a download's label is often wrong or missing."""

import codecs
import re
from collections.abc import Iterator

_SIGNATURES = {
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/gif": re.compile(rb"GIF8[79]a.{0,7}[^ -~\s]", re.DOTALL),
    "image/webp": re.compile(rb"RIFF....WEBP", re.DOTALL),
    # A PDF may be all ASCII, but it holds byte offsets that any cleaning would break.
    "application/pdf": re.compile(rb"%PDF-\d\.\d"),
}
# UTF-32's mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNMARKED_UTF16 = {
    "utf-16-le": re.compile(rb"(?:[\t\n\r -~]\0){4}"),
    "utf-16-be": re.compile(rb"(?:\0[\t\n\r -~]){4}"),
}
_DECLARED = re.compile(rb"""(?i)<(?:\?xml|meta)[^>]{0,200}?(?:encoding|charset)=["']?([\w-]+)""")
# Servers give these names to the wider encodings, and browsers read them so.
_WIDER = {
    "iso8859-1": "cp1252",
    "shift_jis": "cp932",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "euc_kr": "cp949",
}
# Python has these codecs, but they are no character sets, and the first two take quadratic time.
_NOT_CHARSETS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape", "utf-8-sig")
# Text has white space, colour codes and separators of records, but seldom another control.
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c\x1d]")
_SPACE, _ASCII = re.compile(r"[ \n\r\t]"), re.compile(r"[\t-~]")
# Western languages have no such run of accented letters. Other scripts have little else.
_FOREIGN_WORD = re.compile(rb"([\x80-\xff])(?!\1{3})[\x80-\xff]{3}")
# Most binary formats start with a header of small numbers.
_HEAD_CHARS = 64


def media_type_of(raw: bytes) -> str | None:
    """Name the format, if it is one that models can be shown."""
    return next((name for name, start in _SIGNATURES.items() if start.match(raw)), None)


def text_of(raw: bytes, charset: str | None, *, labelled_text: bool, cut_off: bool) -> str | None:
    """Decode the bytes, or return None if they are not text in an encoding that we can tell.

    Stray bytes in UTF-8 come back as surrogate escapes. Only UTF-8 keeps its byte-order mark,
    since that is the encoding in which the text would be written back.
    """
    if media_type_of(raw):
        return None
    for encoding in _encodings(raw, charset):
        text = _decode(raw, encoding, cut_off=cut_off)
        # Most older encodings can read any bytes, so their success proves little.
        is_likely = labelled_text and (encoding.startswith("utf") or raw.isascii())
        if text is None or _has_binary_controls(text, is_likely=is_likely):
            continue
        if not encoding.startswith(("utf-16", "utf-32")):
            return text
        # Nearly any bytes can be read as UTF-16.
        if labelled_text or not text or _ASCII.search(text):
            return text.removeprefix("\ufeff")
    return _loose_text(raw, labelled_text=labelled_text, cut_off=cut_off)


def _encodings(raw: bytes, charset: str | None) -> Iterator[str]:
    """Yield the encodings for which there is evidence, with the best evidence first."""
    if marked := next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None):
        yield marked
        return
    if not charset and (declared := _DECLARED.search(raw[:1024])):
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        charset = None if b"16" in declared[1] else declared[1].decode()
    yield from (name for name, start in _UNMARKED_UTF16.items() if start.match(raw))
    if name := _codec_name(charset):
        if name in _WIDER:
            yield _WIDER[name]
        yield name
    yield "utf-8"


def _codec_name(charset: str | None) -> str | None:
    try:
        # This fails for a codec that does not make text, such as zlib.
        "a".encode(charset or "")
        name = codecs.lookup(charset or "").name
    except (LookupError, ValueError):
        return None
    return None if name in _NOT_CHARSETS else name


def _decode(raw: bytes, encoding: str, *, cut_off: bool, errors: str = "strict") -> str | None:
    try:
        # The cap may have cut the last character in two.
        return codecs.getincrementaldecoder(encoding)(errors).decode(raw, final=not cut_off)
    except ValueError:
        return None


def _has_binary_controls(text: str, *, is_likely: bool) -> bool:
    """Say whether there are too many controls. What `is_likely` text may have a few more."""
    # DOS tools end a file with Ctrl-Z.
    text = text.removesuffix("\x1a")
    if not (first := _CONTROL.search(text)):
        return False
    count = len(_CONTROL.findall(text))
    if is_likely:
        in_head = len(_CONTROL.findall(text, 0, _HEAD_CHARS))
        return in_head > _HEAD_CHARS // 16 or count > 1 + len(text) // 20
    return first.start() < _HEAD_CHARS or "\0" in text or count > len(text) // 200


def _loose_text(raw: bytes, *, labelled_text: bool, cut_off: bool) -> str | None:
    """Read text that is not in its stated encoding: damaged UTF-8, or else Windows-1252."""
    text = _decode(raw, "utf-8", cut_off=cut_off, errors="surrogateescape") or ""
    if not text or _has_binary_controls(text, is_likely=labelled_text):
        return None
    strays = len(text) - len(text.encode(errors="ignore").decode())
    well_formed = len(text) - strays - len(text.encode("ascii", errors="ignore"))
    if not labelled_text and (
        _CONTROL.search(text[:-1]) or strays * 4 > len(text) or not _SPACE.search(text)
    ):
        return None
    may_be_western = not well_formed and not _FOREIGN_WORD.search(raw)
    if may_be_western and (western := _decode(raw, "cp1252", cut_off=cut_off)):
        return western
    return text if strays <= max(well_formed, len(text) // 100) else None
