"""Slabs that are read from the store once, and then kept for as many sweeps as are needed."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from surfstat._types import Array
from surfstat.stats.sums import Slabs


class KeptSlabs:
    """`Slabs` in memory, or as far as they fit in an `arena` of bytes.

    The rest go to a nameless file in `folder`. One arena can serve tile after tile, which spares
    the system from clearing fresh memory for each.
    """

    def __init__(self, slabs: Slabs, arena: Array | None = None, folder: str | None = None) -> None:
        self._unread: Slabs | None = slabs
        self._free, self._folder = arena, folder
        self._in_memory: list[tuple[slice, Array]] = []
        self._on_disk: list[slice] = []
        self._file: IO[bytes] | None = None

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        if self._unread is not None:
            unread, self._unread = self._unread, None
            for rows, values in unread:
                self._keep(rows, values)
                yield rows, values
            return
        yield from self._in_memory
        if self._file:
            self._file.seek(0)
            for rows in self._on_disk:
                yield rows, np.load(self._file)

    def _keep(self, rows: slice, values: Array) -> None:
        if self._free is None:
            self._in_memory.append((rows, values))
        elif values.nbytes <= len(self._free) and not self._on_disk:
            own, self._free = self._free[: values.nbytes], self._free[values.nbytes :]
            copy = own.view(values.dtype).reshape(values.shape)
            copy[:] = values
            self._in_memory.append((rows, copy))
        else:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            np.save(self._file, values)
            self._on_disk.append(rows)
