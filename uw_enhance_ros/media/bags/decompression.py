"""Decompresses zstd, LZ4 and bzip2 as a stream, so that the data before any damage can still be used."""

import bz2
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import lz4.frame

from uw_enhance_ros.media.bags.model import Compression

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["BLOCK_BYTES", "DECOMPRESSORS", "ZSTD_MAGIC", "DamageError", "decompress", "zstd"]
BLOCK_BYTES = 1 << 16  # How much is read from a file at a time
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DECOMPRESSORS: dict[Compression, Callable[[], Any]] = {
    Compression.ZSTD: zstd.ZstdDecompressor,
    Compression.LZ4: lz4.frame.LZ4FrameDecompressor,
    Compression.BZ2: bz2.BZ2Decompressor,
}
_MAX_OUTPUT_BLOCK_BYTES = 1 << 20  # A little input can expand to any size, so the output comes in blocks too.


class DamageError(Exception):
    """A bag's data is cut short or makes no sense. This error is handled within the package, and no user sees it."""


def decompress(blocks: Iterable[bytes], codec: Compression) -> Iterator[bytes]:
    """Yield the decompressed data in blocks. If the input is damaged, raise DamageError after the last good block."""
    decompressor = DECOMPRESSORS[codec]()
    is_within_frame = False
    try:
        for block in blocks:
            while block or (is_within_frame and not decompressor.needs_input):
                yield decompressor.decompress(block, _MAX_OUTPUT_BLOCK_BYTES)
                block = b""
                is_within_frame = not decompressor.eof
                if decompressor.eof:  # Another frame may follow, and needs a new decompressor.
                    block = decompressor.unused_data or b""
                    decompressor = DECOMPRESSORS[codec]()
    except (zstd.ZstdError, RuntimeError, OSError, EOFError) as error:
        if getattr(error, "errno", None):  # bz2 raises OSError for bad data, but only a failing disk sets errno.
            raise
        if "allocation" in str(error).lower():  # So zstd and lz4 word a lack of memory.
            raise MemoryError from None
        raise DamageError(str(error)) from None
    if is_within_frame:
        raise DamageError(f"the {codec.value} data ends early")
