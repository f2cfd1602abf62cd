"""Keeps two runs off the same trials. The system drops a lock when its process ends, however."""

import contextlib
import errno
import fcntl
import logging
from collections.abc import Iterator
from typing import BinaryIO

from sweep.store.folder import Folder
from sweep.support.errors import InputError

#: Each cell has this many positions, and a shard owns a range of them.
POSITIONS = 1 << 32
#: A cell's bytes in the file: enough for a million shards, which leaves 42 bits for its id.
_STRETCH = 1 << 20


class Lock:
    """Byte ranges of one file. Byte 0 guards repairs, and each cell has a stretch of its own."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._file: BinaryIO = folder.lock.open("ab")
        self.works = True

    def close(self) -> None:
        self._file.close()

    def claim(self, cell: str, positions: range) -> None:
        first, stop = (end * _STRETCH // POSITIONS for end in (positions.start, positions.stop))
        start = ((int(cell, 16) >> 22) + 1) * _STRETCH + first
        self._lock(fcntl.LOCK_EX | fcntl.LOCK_NB, max(stop - first, 1), start)

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """Waits until no other run is repairing or registering."""
        self._lock(fcntl.LOCK_EX, 1, 0)
        try:
            yield
        finally:
            self._lock(fcntl.LOCK_UN, 1, 0)

    def _lock(self, how: int, length: int, start: int) -> None:
        try:
            if self.works:
                fcntl.lockf(self._file, how, length, start)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(
                    f"Another run is working on these trials in {self._folder.path}. Wait for it "
                    "or stop it. To share the work, give each run its own shard=K/N."
                ) from None
            logging.getLogger("sweep").warning(
                "This file system has no locks, so nothing stops two runs from doing the same "
                "trials. sweep counts such rows once, but a plain Parquet reader does not."
            )
            self.works = False
