"""Writes a built `hevc_corrupted_frames` as PNG, CSV and NPZ files, for `imagefolder` and for pyiqa."""

import hashlib
import io
import re
import shutil
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from listdec_jax.data.images import Example, figures_of, index_by_frame, open_images, splits_of
from listdec_jax.errors import InputError, check_format
from listdec_jax.output.progress import progress, warn
from listdec_jax.output.tables import Table, to_csv
from listdec_jax.storage import files, locks

FORMAT_VERSION = 2


class _Kind(NamedTuple):
    """One of the files of an example."""

    name: str  # `index` is the example's; `twin` is its frame's, for a file that all versions share
    column: str  # `imagefolder` loads each column named `*file_name` as an image
    since: int = 1  # the first version of the format to have it


_KINDS = {
    "image": _Kind("{index:06}.png", "file_name"),
    "reference": _Kind("{twin:06}_reference.png", "reference_file_name"),
    "previous": _Kind("{twin:06}_previous.png", "previous_file_name"),
    "lost_mask": _Kind("{index:06}_lost_mask.png", "lost_mask_file_name", since=2),
    "patch_labels": _Kind("{index:06}_patch_labels.npz", "patch_labels", since=2),
}
_PATCH_LABELS = ("patch_psnr", "patch_ssim", "super_patch_labels")
_PYIQA_SPLITS = {"validation": "val"}
# What a reader of CSV takes for a number, a time, a truth value or a gap, even within quotes.
_NO_TEXT = re.compile(
    r"\s*([-+]?(\.?\d[-+\d\s.:etz]*|0x[\da-f]+|nan|inf|infinity)|true|false|null|none|na|n/a|<na>|#n.*|-?1\.#.*)\s*",
    re.IGNORECASE,
)


def export(dataset: files.PathLike, output: files.PathLike, only_size: bool = False) -> dict[str, Any]:
    """Exports every split, or goes on with an export that was stopped. Returns its counts and its size."""
    if files.is_remote(output):
        raise InputError(f"{output}: an export needs a folder on a disk")
    root = Path(output).expanduser()
    descriptions = [path.read_bytes() for path in files.matching(files.resolve(dataset), "*.json")]
    digest = hashlib.sha256(b"".join(descriptions)).hexdigest()
    split_names = splits_of(dataset)
    version = _version_for(root, digest)
    splits = {split: _Split(dataset, split, version) for split in split_names}

    contents = {name: content for split in splits.values() for name, content in split.contents.items()}
    sizes = {name: content.size for name, content in contents.items()}
    missing = {
        name
        for name, content in contents.items()
        if not (root / name).is_file() or _Content.of((root / name).read_bytes()) != content
    }
    needed = sum(sizes[name] for name in missing)
    images = {name: len(split.rows) for name, split in splits.items()}
    total = sum(sizes.values())
    summary = {"output": str(output), "images": images, "files": len(sizes), "bytes": total}
    print(
        f"listdec: {len(sizes)} files, {total / 1e6:.1f} MB; {needed / 1e6:.1f} MB to write",
        file=sys.stderr,
    )
    if only_size:
        return summary

    with locks.owning(root):
        for folder in (root, *(root / name for name in splits)):
            for leftover in folder.glob("*.partial"):  # of an export that was killed
                leftover.unlink()
        if needed > (free := shutil.disk_usage(root).free):
            raise InputError(
                f"{output}: the export needs {needed / 1e6:.0f} MB, and {free / 1e6:.0f} MB are free"
            )
        files.write_json(root / ".export.json", {"format_version": version, "dataset": digest})
        for name, split in splits.items():
            for file_name, data in split.read(missing):
                files.write(root / file_name, data)
            files.write(root / name / "metadata.csv", to_csv(split.metadata()))
        for kind, table in _pyiqa_tables(splits).items():
            files.write(root / f"pyiqa_{kind}.csv", to_csv(table))
    return summary


def _version_for(root: Path, digest: str) -> int:
    """Checks the output folder, and returns the format to write. An export that exists keeps its own."""
    if root.is_file():
        raise InputError(f"{root}: is a file; name a folder to write")
    if not root.is_dir() or all(path.name.startswith(".") for path in root.iterdir()):
        return FORMAT_VERSION
    marker = files.read_json(root / ".export.json")
    version = marker.get("format_version") if isinstance(marker, dict) else None
    if not isinstance(version, int) or marker.get("dataset") != digest:
        raise InputError(f"{root}: holds other files than an export of this dataset; name an empty folder")
    check_format(root, version, FORMAT_VERSION)
    if version < FORMAT_VERSION:
        warn(f"{root} stays an export of version {version}; for masks and patch labels, name an empty folder")
    return version


class _Content(NamedTuple):
    """Stands for a file's bytes. The size alone would not do, since a crash can leave it full of zeros."""

    size: int
    checksum: int

    @classmethod
    def of(cls, data: bytes) -> "_Content":
        return cls(len(data), zlib.crc32(data))


class _Split:
    """Knows the files of one split. A frame's reference and its previous frame are written only once."""

    def __init__(self, dataset: files.PathLike, name: str, version: int) -> None:
        self._name = name
        self._version = version
        self._examples = open_images(dataset, name)
        kept, twins = index_by_frame(self._examples, self._described)
        self.rows = [row for row, _ in kept]
        self.files = []  # for each example, the name of its file of each kind
        self.contents: dict[str, _Content] = {}
        for index, ((_, contents), twin) in enumerate(zip(kept, twins)):
            names = {kind: _KINDS[kind].name.format(index=index, twin=twin) for kind in contents}
            self.files.append(names)
            self.contents |= {f"{name}/{names[kind]}": content for kind, content in contents.items()}

    def read(self, wanted: set[str]) -> Iterator[tuple[str, bytes]]:
        """Yields each of the wanted files of this split once, with its content."""
        wanted = set(wanted)
        for index, names in enumerate(progress(self.files, f"exporting {self._name}", "image")):
            paths = {kind: path for kind, name in names.items() if (path := f"{self._name}/{name}") in wanted}
            data = self._data(self._examples[index]) if paths else {}
            wanted -= set(paths.values())
            yield from ((path, data[kind]) for kind, path in paths.items())

    def metadata(self) -> Table:
        """Makes the table of `imagefolder`. Later columns come last, so that version 1's stay in place."""
        rows = [
            {_KINDS[kind].column: name for kind, name in names.items() if _KINDS[kind].since == 1}
            | figures
            | {_KINDS[kind].column: name for kind, name in names.items() if _KINDS[kind].since > 1}
            for names, figures in zip(self.files, self.rows)
        ]
        return [list(rows[0]), *(list(row.values()) for row in rows)]

    def _data(self, example: Example) -> dict[str, bytes]:
        """Gives the bytes of an example's file of each kind."""
        labels = io.BytesIO()
        np.savez(labels, **{name: example[name] for name in _PATCH_LABELS})
        data = example | {"patch_labels": labels.getvalue()}
        return {kind: data[kind] for kind in _KINDS if kind in data and _KINDS[kind].since <= self._version}

    def _described(self, example: Example) -> tuple[dict[str, Any], dict[str, _Content]]:
        return _figures(example), {kind: _Content.of(data) for kind, data in self._data(example).items()}


def _figures(example: Example) -> dict[str, Any]:
    """Takes an example's columns, other than its files."""
    row = figures_of(example)
    if _NO_TEXT.fullmatch(row["source"]):
        row["source"] = f"./{row['source']}"  # the same path, which can only be text
    if "has_previous" in example:  # version 1.0.0 lacks it
        row["has_previous"] = bool(example["has_previous"])
    return row


def _pyiqa_tables(splits: dict[str, _Split]) -> dict[str, Table]:
    """Makes the `meta_info_file`s of pyiqa's general datasets, which take the PSNR for an opinion score."""
    full_reference: list[list[Any]] = [["ref_name", "dist_name", "mos", "std", "official_split"]]
    for name, split in splits.items():
        for names, row in zip(split.files, split.rows):
            paths = (f"{name}/{names[image]}" for image in ("reference", "image"))
            full_reference.append([*paths, row["psnr"], 0, _PYIQA_SPLITS.get(name, name)])
    return {"fr": full_reference, "nr": [row[1:] for row in full_reference]}
