"""Making what was written outlast a power cut."""

import errno
import os
from pathlib import Path

# What a file system answers if it cannot sync this kind of thing.
_UNSUPPORTED = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM)


def sync(path: Path) -> None:
    """Write a file's contents, or a folder's list of names, to the disk where the system can."""
    try:
        # Windows syncs only what is open for writing, and cannot open a folder.
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
