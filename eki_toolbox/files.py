"""Write a file whole, or leave the old one as it was."""

import errno
import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path


def _replace(target: Path, new: Path) -> None:
    """Windows refuses while any program has either file open, as a virus scanner briefly does."""
    for pause in 0.02, 0.1, 0.4, 1.5, None:
        try:
            new.replace(target)
            return
        except PermissionError as error:
            if pause is None:
                hint = f"{error.strerror} (if a program has the file open, close it there)"
                raise OSError(error.errno, hint) from None
            time.sleep(pause)


def write_atomically(path: str | os.PathLike[str], content: bytes, durable: bool = True) -> None:
    """Replace `path` in one step, so that no crash, full disk or rival writer leaves half of it.

    Only a `durable` file is also safe from a power cut, which takes a wait for the disk.
    """
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise OSError(errno.EINVAL, "it is a pipe or a device, and not a file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                with suppress(OSError):  # there is no old file, or the disk has no permissions
                    shutil.copymode(target, temporary)
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            _replace(target, temporary)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        message = f"could not write {path}: {error.strerror}. Earlier files are unchanged"
        raise OSError(error.errno, message) from None
