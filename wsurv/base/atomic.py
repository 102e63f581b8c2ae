"""Writing a file so that a failure, such as a full disk, leaves the earlier one whole."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path
from typing import Any


def write_whole(path: Any, content: bytes) -> None:
    """Write beside `path`, and then rename. A link is followed, and a file keeps its mode."""
    given = Path(os.fsdecode(path))
    target = given.resolve()
    if given.exists() and not (
        given.is_file() and os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)
    ):
        # A rename would replace a pipe or a read-only file, and fail in a read-only folder.
        given.write_bytes(content)
        return
    draft = target.with_name(f".wsurv-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        draft.unlink(missing_ok=True)
