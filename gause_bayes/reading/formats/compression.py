"""Compressed files, unpacked no further than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from gause_bayes.base.errors import DataError
from gause_bayes.reading.limits import LIMITS, enforce

_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def unpack(data: bytes) -> bytes:
    """The content of gzip, bzip2 or xz data. Anything else is returned as it is."""
    for magic, opener in _OPENERS.items():
        if re.match(magic, data):
            try:
                with opener(io.BytesIO(data)) as stream:
                    content: bytes = stream.read(LIMITS["bytes when unpacked"] + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(
                    f"The compressed file is damaged ({error}). Copy it again."
                ) from None
            enforce("bytes when unpacked", len(content))
            return content
    return data
