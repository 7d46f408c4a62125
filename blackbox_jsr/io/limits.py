"""Sizes past which a file is refused, before time and memory are spent on it."""

import gzip
import io
import zlib

from ..errors import InputError

MAX_COLUMNS = 10_000
MAX_ARRAY_BYTES = 2 * 10**9  # they are copied at least once
MAX_GZIP_BYTES = 500 * 10**6  # some five million rows of text
MAX_RATIO, ANY_RATIO_BYTES = 100, 20 * 10**6  # recorded numbers pack to about a third


def check_width(columns: int) -> None:
    """Refuse a table that is too wide."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"has {columns} columns, and the limit is {MAX_COLUMNS}. If each is a sample, save "
            "the table transposed, or as an array."
        )


def check_unpacked(size: int) -> None:
    """Refuse compressed arrays that take so many bytes."""
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"expands to {size // 10**6} MB, and the limit is {MAX_ARRAY_BYTES // 10**6} MB. Save "
            "the states as one .npy file, which stays on disk."
        )


def gunzipped(content: bytes) -> bytes:
    """What a gzip file holds."""
    limit = min(max(MAX_RATIO * len(content), ANY_RATIO_BYTES), MAX_GZIP_BYTES)
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}).") from error
    if len(unpacked) > limit:
        raise InputError(
            f"expands to over {limit // 10**6} MB, the limit for a gzip file of its size. If it "
            "really holds that much, unpack it first."
        )
    return unpacked
