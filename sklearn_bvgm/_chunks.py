"""Working through many rows in bounded memory."""

from collections.abc import Iterator

from sklearn.utils import gen_batches

CHUNK_ENTRIES = 2**20


def chunks(length: int, width: int) -> Iterator[slice]:
    """Split ``length`` rows of ``width`` entries into slices of about ``CHUNK_ENTRIES`` entries."""
    if length:
        yield from gen_batches(length, max(1, CHUNK_ENTRIES // max(width, 1)))
