"""Read text whatever system wrote it, and write it back the same way."""

import codecs

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def marked(data: bytes) -> tuple[bytes, str]:
    """The byte-order mark and the encoding of what follows it: UTF-8 where there is no mark."""
    return next(((mark, encoding) for mark, encoding in _MARKS.items() if data.startswith(mark)), (b"", "utf-8"))


def detect(data: bytes) -> tuple[bytes, str]:
    """Like `marked`, but it also recognises UTF-16 without a byte-order mark."""
    mark, encoding = marked(data)
    if mark:
        return mark, encoding
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return b"", "utf-16-le"
    return b"", "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def decode(data: bytes) -> str:
    """Decode to text with LF line ends. An invalid byte becomes U+FFFD, so it can never be read as a digit."""
    mark, encoding = detect(data)
    return data[len(mark) :].decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
