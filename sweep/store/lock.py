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


class Lock:
    """Byte ranges of one file. Byte 0 guards repairs, and each cell has a stretch of its own."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._file: BinaryIO = folder.lock.open("ab")
        self.works = True

    def close(self) -> None:
        self._file.close()

    def claim(self, cell: str, positions: range) -> None:
        start = (int(cell[:7], 16) + 1) * POSITIONS + positions.start
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, len(positions), start)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(
                    f"Another run is working on these trials in {self._folder.path}. Wait for it "
                    "or stop it. To share the work, give each run its own shard=K/N."
                ) from None
            if self.works:
                logging.getLogger("sweep").warning(
                    "This file system has no locks, so nothing stops two runs from doing the same "
                    "trials. sweep counts such rows once, but a plain Parquet reader does not."
                )
            self.works = False

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        if self.works:
            fcntl.lockf(self._file, fcntl.LOCK_EX, 1, 0)
        try:
            yield
        finally:
            if self.works:
                fcntl.lockf(self._file, fcntl.LOCK_UN, 1, 0)
