"""The running totals of a permutation test, and keeping them across a kill."""

import hashlib
import io
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from surfstat._location import Location
from surfstat._types import Array, PathLike
from surfstat._version import __version__


@dataclass(frozen=True)
class Null:
    """What the shuffles so far have shown.

    Attributes
    ----------
    counts : (location,) array
        How many reached the observed statistic.
    maxima : (shuffle, 3) array
        Each one's largest z, cluster statistic and TFCE.
    """

    counts: Array
    maxima: Array


class Checkpoint:
    """One test's `Null`, in a file named by everything that it depends on."""

    def __init__(self, folder: PathLike, *ingredients: Any) -> None:
        digest = hashlib.sha256(__version__.encode())
        for each in ingredients:
            is_array = isinstance(each, np.ndarray)
            digest.update(repr(each.shape if is_array else each).encode())
            digest.update(each.tobytes() if is_array else b"")
        self._location, self._name = Location(folder), f"{digest.hexdigest()[:32]}.npz"
        self._longest = 0

    def load(self, wanted: int) -> Null | None:
        """What an earlier run left, unless it is damaged or has gone further than is wanted."""
        try:
            with np.load(io.BytesIO(self._location.read(self._name))) as saved:
                null = Null(saved["counts"], saved["maxima"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        self._longest = len(null.maxima)
        return null if len(null.maxima) <= wanted else None

    def save(self, null: Null) -> None:
        """Replace the file, unless it holds more."""
        if len(null.maxima) > self._longest:
            buffer = io.BytesIO()
            np.savez(buffer, counts=null.counts, maxima=null.maxima)
            self._location.write(self._name, buffer.getvalue())


def checksums(values: Array) -> Array:
    """A number for each column that changes with any of its values, or with their order."""
    mixers = np.random.default_rng(0).integers(2**63, size=len(values), dtype=np.uint64) | 1
    sums = np.zeros(values[0].size, np.uint64)
    for row, mixer in zip(values, mixers, strict=True):
        bits = np.ascontiguousarray(row).view(f"u{row.itemsize}").ravel().astype(np.uint64)
        sums += (bits ^ bits >> np.uint64(29)) * mixer
    return sums
