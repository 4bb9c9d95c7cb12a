"""Recognising the encoding that a file announces."""

import codecs


def marked_encoding(head: bytes) -> str:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, point to; otherwise UTF-8."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1:4:2] == b"\0\0":
        return "utf-16-le"
    if head[0:3:2] == b"\0\0":
        return "utf-16-be"
    return "utf-8-sig"


def decode_text(content: bytes) -> str:
    return content.decode(marked_encoding(content))
