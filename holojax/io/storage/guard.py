"""A file that HDF5 can always write to. It crashes the process when a write fails."""

import io
import os
from typing import IO, Any


class Guard(io.RawIOBase):
    """Keeps the first error back for `check`, and holds the writes after it in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self._position = self._size = 0
        self._held: list[tuple[int, bytes]] = []
        self._error: OSError | None = None

    def check(self) -> None:
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while rest and not self._error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        if self._error:
            self._held.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        view, first = memoryview(buffer).cast("B"), self._position
        self._file.seek(first)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for start, data in self._held:
            low, high = max(start, first), min(start + len(data), first + len(view))
            if low < high:
                view[low - first : high - first] = data[low - start : high - start]
        count = max(0, min(len(view), self._size - first))
        self._position += count
        return count
