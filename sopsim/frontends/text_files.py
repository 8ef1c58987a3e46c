"""From a file as people save it to plain text."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from sopsim.errors import InputError
from sopsim.limits import MAX_FILE_BYTES, check_limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Spaces that word processors insert, marks left by joining files, and the DOS end of file.
_ODD_SPACE = re.compile("[\f\v\x1a\x85\xa0\u2000-\u200b\u2028\u2029\u202f\u3000\ufeff]")


class SavedFile(NamedTuple):
    """Errors call it `name`, and the files that it includes are looked for in `folder`."""

    data: bytes
    name: str
    folder: Path


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            chunks, size = [], 0
            while chunk := file.read(1 << 20):
                chunks.append(chunk)
                size += len(chunk)
                check_limit(f"bytes in {path}", size, MAX_FILE_BYTES)
            return b"".join(chunks)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read this file: {cause}") from None


def decode(data: bytes, name: str) -> str:
    """The text, with plain spaces and with each line ending in a line feed."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        # Programs start with an ASCII character, so its zero bytes show the encoding.
        width = 32 if b"\0\0" in data[:4] else 16
        encoding = f"utf-{width}-{'be' if data[0] == 0 else 'le'}"
    text = data.decode(encoding or "utf-8", "replace").rstrip("\0")
    # Which legacy code page it is matters only in comments, but all have one no-break space.
    if encoding is None and "\ufffd" in text:
        text = data.decode("utf-8", "surrogateescape").rstrip("\0").replace("\udca0", " ")
        text = re.sub("[\udc80-\udcff]", "\ufffd", text)
    if "\0" in text:
        raise InputError(f"{name}: this is a binary file, not the text of a circuit")
    return _ODD_SPACE.sub(" ", re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text)
