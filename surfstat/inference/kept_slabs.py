"""Slabs that are read from the store once, and then kept for as many sweeps as are needed."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from surfstat._types import Array
from surfstat.stats.sums import Slabs


class KeptSlabs:
    """`Slabs` in memory up to `room` bytes, and beyond that in a nameless file in `folder`."""

    def __init__(self, slabs: Slabs, room: int, folder: str | None) -> None:
        self._unread: Slabs | None = slabs
        self._room, self._folder = room, folder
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
        self._room -= values.nbytes
        if self._room >= 0:
            self._in_memory.append((rows, values))
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        np.save(self._file, values)
        self._on_disk.append(rows)
