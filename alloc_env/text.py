"""Turn the bytes of a user's file into text."""

import codecs


def decode(data: bytes) -> str:
    """Decode by the byte-order mark; without one, as UTF-8 and failing that as Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")
