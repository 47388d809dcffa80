"""The model runs that have finished since the last checkpoint, in a file beside it.

Each run is appended as it finishes. docs/models.md has the format.
"""

import hashlib
import os
import struct
import time
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from eki.checks import Array
from eki_toolbox.calibration.running.attempt import Failure
from eki_toolbox.files import write_atomically

_HEAD = struct.Struct("<QI")  # the length of the body, and its CRC-32
_KEY = 16  # bytes. The body is the key, a byte that marks a failure, and the outputs or the cause

Result = Array | Failure


class Journal:
    """Holds runs for the checkpoint with this `checksum` only, so a stale file does no harm."""

    def __init__(self, checkpoint: str | os.PathLike[str], checksum: str) -> None:
        file = Path(checkpoint).expanduser().resolve()
        self._path, self._checksum = file.with_name(f"{file.name}.runs"), checksum
        self._synced = time.monotonic()
        self._earlier = self._read()

    def _read(self) -> dict[bytes, Result]:
        """The whole entries. A kill can have cut the last one short, and that is dropped."""
        content = self._path.read_bytes() if self._path.exists() else b""
        entries, end = dict[bytes, Result](), 0
        while end + _HEAD.size <= len(content):
            length, checksum = _HEAD.unpack_from(content, end)
            body = content[end + _HEAD.size : end + _HEAD.size + length]
            if length <= _KEY or len(body) < length or zlib.crc32(body) != checksum:
                break
            key, failed, rest = body[:_KEY], body[_KEY], body[_KEY + 1 :]
            entries[key] = Failure(rest.decode()) if failed else np.frombuffer(rest, "<f8")
            end += _HEAD.size + length
        if end < len(content):
            os.truncate(self._path, end)
        return entries

    def _key(self, batch: object, index: int, argument: Array) -> bytes:
        """What identifies a run. A random model may be run twice at one point, on purpose."""
        text = f"{self._checksum} {batch} {index} ".encode()
        return hashlib.sha256(text + argument.astype("<f8").tobytes()).digest()[:_KEY]

    def recall(self, batch: object, arguments: Mapping[int, Array]) -> dict[int, Result]:
        """What an earlier, interrupted call found for these runs."""
        keys = {index: self._key(batch, index, each) for index, each in arguments.items()}
        return {index: self._earlier[key] for index, key in keys.items() if key in self._earlier}

    def record(self, batch: object, index: int, argument: Array, result: Result) -> None:
        if isinstance(result, Failure) and not result.lasting:
            return
        with self._path.open("ab") as file:
            file.write(_entry(self._key(batch, index, argument), result))
            if time.monotonic() > self._synced + 1:  # against a power cut, at a bounded cost
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def forget(self, unwanted: Callable[[Result], bool]) -> None:
        """Let the runs with such a result be made again."""
        kept = [_entry(key, result) for key, result in self._read().items() if not unwanted(result)]
        if kept:
            write_atomically(self._path, b"".join(kept))
        else:
            self._path.unlink(missing_ok=True)

    def restart(self, checksum: str) -> None:
        """A new checkpoint has been written, which holds all that these runs had to tell."""
        self._checksum, self._earlier = checksum, {}
        self._path.unlink(missing_ok=True)


def _entry(key: bytes, result: Result) -> bytes:
    if isinstance(result, Failure):
        body = key + b"\1" + result.cause.encode(errors="replace")
    else:
        body = key + b"\0" + result.astype("<f8", copy=False).tobytes()
    return _HEAD.pack(len(body), zlib.crc32(body)) + body
