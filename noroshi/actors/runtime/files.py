"""Writing a file so that a power cut leaves the old one or the new one."""

import contextlib
import os
import tempfile
from pathlib import Path


def write_durably(path: Path, data: bytes, *, private: bool = True) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".new-", delete=False) as file:
        draft = Path(file.name)
        try:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            if not private:  # it is made private; and FAT has no modes
                with contextlib.suppress(PermissionError):
                    draft.chmod(0o644)
            draft.replace(path)
        except OSError:
            draft.unlink()
            raise
    flush(path.parent)


def flush(path: Path) -> None:
    """A file or a folder, to the disk."""
    opened = os.open(path, os.O_RDONLY)
    try:
        os.fsync(opened)
    finally:
        os.close(opened)
