"""Keeps the code of a user's model in the model's folder, so that the folder can be moved and shared."""

import ast
from pathlib import Path

from etils import epath

from listdec_jax.storage import files
from listdec_jax.user_code.folders import Folder
from listdec_jax.user_code.names import describe
from listdec_jax.user_code.sources import Source, source_of
from listdec_jax.user_code.trust import from_a_file

_FOLDER = "code"


def save_class(root: epath.Path, network: type) -> str:
    """Writes the text that defined a class into a model folder, and returns the reference to that copy.

    The files beside it that it imports go with it. A class from a package or a notebook has no such file,
    and keeps its own reference.
    """
    source = source_of(network)
    if not source.file or source.package:
        return describe(network)
    home = source.file.parent
    for module in (source, *source.imported_by([ast.parse(source.cells[0])]).values()):
        if module.file and module.file.is_relative_to(home):
            files.write(root / _FOLDER / module.file.relative_to(home), module.cells[0])
    return f"{_FOLDER}/{describe(network)}"


def saved_class(root: epath.Path, reference: str, trust: bool) -> str:
    """Returns the reference to the class that a model folder names. It can be resolved only with `trust`."""
    place, _, name = reference.rpartition(":")
    if trust and place.endswith(".py"):
        root = _on_this_disk(root)
        # Up to release 0.3 the reference was the file's own path, which may have moved along with the model.
        beside = (folder / Path(place).name for folder in Path(root).parents)
        found = next((path for path in (Path(root, place), Path(place), *beside) if path.is_file()), place)
        reference = f"{found}:{name}"
    return from_a_file(reference, trust, "it", "with --network (in Python, load_scorer takes network=)")


def saved_source(root: epath.Path, reference: str) -> Source | None:
    """Reads the copy of the file that a model folder names, if it has one. It runs nothing."""
    folder, _, name = reference.rpartition(":")[0].partition("/")
    file = Path(_on_this_disk(root), _FOLDER, name)
    return (
        Source((file.read_bytes(),), Folder(file.parent), file)
        if folder == _FOLDER and file.is_file()
        else None
    )


def _on_this_disk(root: epath.Path) -> epath.Path:
    """Copies a model's code out of a bucket, from which Python cannot run it."""
    if not files.is_remote(root):
        return root
    copy = files.resolve(files.cache_folder() / "code" / files.short_hash(str(root)))
    folders = [root / _FOLDER]
    for folder in folders:
        for entry in files.matching(folder, "*"):
            if entry.is_dir():
                folders.append(entry)
            else:
                files.write(copy / entry.relative_to(root), entry.read_bytes())
    return copy
