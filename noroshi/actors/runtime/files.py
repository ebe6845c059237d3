"""Writing a file so that a power cut leaves the old one or the new one."""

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
            draft.chmod(0o600 if private else 0o644)
            draft.replace(path)
        except OSError:
            draft.unlink()
            raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
