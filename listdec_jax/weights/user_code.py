"""Keeps the code of a user's model in the model's folder, so that the folder can be moved and shared."""

import functools
from pathlib import Path

from etils import epath

from listdec_jax import files, local_modules, plugins

_FOLDER = "code"


def save_class(root: epath.Path, network: type) -> str:
    """Copies the files that define a class into a model folder, and returns the reference to the copy.

    A class from a package or a notebook has no such file, and keeps its own reference.
    """
    sources = source_files(network)
    for name, text in sources.items():
        files.write(root / _FOLDER / name, text)
    return f"{_FOLDER}/{plugins.describe(network)}" if sources else plugins.describe(network)


@functools.cache
def source_files(network: type) -> dict[str, bytes]:
    """Reads a class's file, and the files beside it that it imports, by their relative paths.

    They are read only once, so that an edit during a training does not get into its model.
    """
    file = Path(plugins.reference_to(network).rpartition(":")[0])
    if file.suffix != ".py" or not file.is_file():
        return {}
    return {
        path.relative_to(file.parent).as_posix(): path.read_bytes()
        for path in local_modules.local_files(file)
    }


def find_class(root: epath.Path, reference: str) -> str:
    """Returns the reference by which the class that a model folder names can be loaded from here."""
    place, _, name = reference.rpartition(":")
    if not place.endswith(".py"):
        return reference
    if files.is_remote(root):
        root = _local_copy(root)
    # Up to release 0.3 the reference was the file's own path, which may have moved along with the model.
    beside = (folder / Path(place).name for folder in Path(root).parents)
    found = next((path for path in (Path(root, place), Path(place), *beside) if path.is_file()), place)
    return f"{found}:{name}"


def _local_copy(root: epath.Path) -> epath.Path:
    """Copies a model's code out of a bucket, from which Python cannot run it."""
    copy = files.resolve(files.cache_folder() / "code" / files.short_hash(str(root)))
    folders = [root / _FOLDER]
    for folder in folders:
        for entry in files.matching(folder, "*"):
            if entry.is_dir():
                folders.append(entry)
            else:
                files.write(copy / entry.relative_to(root), entry.read_bytes())
    return copy
