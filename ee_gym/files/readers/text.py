"""Decoding a text file, in whichever encoding it was saved."""

from codecs import BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE, BOM_UTF32_LE
from pathlib import Path

from ee_gym.errors import InputError

MAX_TEXT_BYTES = 2**29  # parsed text takes several times its size, so it has a lower limit than binary files

_MARKS = {"utf-32": (BOM_UTF32_LE, BOM_UTF32_BE), "utf-16": (BOM_UTF16_LE, BOM_UTF16_BE)}  # the longer marks first
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"  # marks, zero-width characters and DOS's end of file
_WIDE_SPACES = "\u00a0\u2009\u202f"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # not NFKC, which would make 10² into 102


def read_text(path: Path) -> str:
    """Return the text with "\\n" line ends, and with plain spaces, digits and minus signs."""
    if (size_bytes := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(f"the file has {size_bytes:,} bytes; the limit for text is {MAX_TEXT_BYTES:,}. Use .npz.")
    text = _decode(path.read_bytes()).rstrip("\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if "\0" in text:
        raise InputError("the file is not text, nor any binary format that can be read (.npz, .npy, .mat, .h5, .xlsx).")
    if not (text := plain_characters(text)) or text.isspace():
        raise InputError("the file is empty.")
    return text


def plain_characters(text: str) -> str:
    """Return the text with plain spaces, digits and minus signs."""
    for characters, plain in ((_INVISIBLE, ""), (_WIDE_SPACES, " "), ("\u2212\u2013", "-")):
        for character in characters:
            text = text.replace(character, plain) if character in text else text
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def _decode(data: bytes) -> str:
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    even_zeros, odd_zeros, pairs = data[:512:2].count(0), data[1:512:2].count(0), len(data[:512]) // 2
    if encoding is None and max(even_zeros, odd_zeros) > pairs / 2 > min(even_zeros, odd_zeros):
        encoding = "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"the file is cut off or damaged: it is not valid {encoding.upper()}.") from error
        # Digits are the same in every legacy code page, and labels do not enter the result.
        return data.decode("cp1252", errors="replace")
