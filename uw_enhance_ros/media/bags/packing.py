"""Unpacks compressed data piece by piece, for as far as it is sound."""

import bz2
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["CODECS", "PIECE", "ZSTD_MAGIC", "DamageError", "unpack", "zstd"]
PIECE = 1 << 16
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
CODECS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class DamageError(Exception):
    """Data that is cut short or makes no sense."""


def unpack(pieces: Iterable[bytes], codec: str) -> Iterator[bytes]:
    """Raises DamageError after the last sound piece."""
    decoder, pending = CODECS[codec](), False
    try:
        for piece in pieces:
            while piece or (pending and not decoder.needs_input):
                yield decoder.decompress(piece, 16 * PIECE)
                piece, pending = b"", not decoder.eof
                if decoder.eof:  # Another frame may follow.
                    piece, decoder = decoder.unused_data or b"", CODECS[codec]()
    except (zstd.ZstdError, RuntimeError, OSError, EOFError) as error:
        if getattr(error, "errno", None):  # The disk, not the data
            raise
        raise DamageError(str(error)) from None
    if pending:
        raise DamageError(f"the {codec} data ends early")
