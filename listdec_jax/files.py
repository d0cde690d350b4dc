"""Writing outputs whole or not at all, and never over an input."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from etils import epath

from listdec_jax.errors import InputError

PathLike = str | os.PathLike[str]
STANDARD_STREAM = "-"


def resolve(path: PathLike) -> epath.Path:
    """A URL such as gs://... as it is; a local path made absolute."""
    return epath.Path(path if "://" in str(path) else Path(path).expanduser().absolute())


def existing_file(path: PathLike) -> Path:
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: {'is a folder, not a file' if file.is_dir() else 'no such file'}")
    if not file.stat().st_size:
        raise InputError(f"{file}: the file is empty")
    return file


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuses outputs that are folders, inputs, or each other."""
    taken = {Path(path).resolve() for path in inputs if path}
    for output in filter(None, outputs):
        if Path(output).is_dir():
            raise InputError(f"{output}: is a folder; name a file to write")
        if Path(output).resolve() in taken:
            raise InputError(f"{output}: writing it would overwrite an input or another output")
        taken.add(Path(output).resolve())


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[epath.Path]:
    """Yields a file name to write to, which becomes `path` if the block succeeds."""
    target = resolve(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write(path: PathLike, content: bytes | str) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: PathLike, document: Any) -> None:
    write(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def remove_for_good(folder: epath.Path) -> None:
    """Empties each file first: Google Drive keeps deleted files in a trash that counts against the quota."""
    if "://" not in str(folder):
        for file in Path(folder).rglob("*"):
            if file.is_file() and not file.is_symlink() and file.stat().st_nlink == 1:
                os.truncate(file, 0)
    folder.rmtree()
