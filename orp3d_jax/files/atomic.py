"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from orp3d_jax.errors import InputError

StrPath = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"


@contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path` once the block ends without an error."""
    target = Path(os.path.realpath(path))  # through a symbolic link, not over it
    partial = target.parent / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
    check_writable(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); free some space or choose another place."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode())


def check_writable(path: StrPath) -> None:
    """Refuse an impossible output path, so that a command can do so before it starts work."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{path}: is a folder or a device; give the name of a file.")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not folder.is_dir():
        raise InputError(f"{path}: cannot be written, because {folder} is a file; choose another place.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, because {folder} is read-only; choose another place.")
