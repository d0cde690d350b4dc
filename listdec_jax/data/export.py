"""Writes a built `hevc_corrupted_frames` as PNG and CSV files, for `imagefolder` and for pyiqa."""

import hashlib
import re
import shutil
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from listdec_jax.data.images import Example, figures_of, index_by_frame, open_images, splits_of
from listdec_jax.errors import InputError
from listdec_jax.output.progress import progress
from listdec_jax.output.tables import Table, to_csv
from listdec_jax.storage import files, locks

FORMAT_VERSION = 1
_SHARED_IMAGES = ("reference", "previous")  # which all versions of a frame have in common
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
    marker = {"format_version": FORMAT_VERSION, "dataset": hashlib.sha256(b"".join(descriptions)).hexdigest()}
    splits = {split: _Split(dataset, split) for split in splits_of(dataset)}
    _check_output(root, marker)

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
        f"listdec: {len(sizes)} PNG files, {total / 1e6:.1f} MB; {needed / 1e6:.1f} MB to write",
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
        files.write_json(root / ".export.json", marker)
        for name, split in splits.items():
            for file_name, png in split.images(missing):
                files.write(root / file_name, png)
            files.write(root / name / "metadata.csv", to_csv(split.metadata()))
        for kind, table in _pyiqa_tables(splits).items():
            files.write(root / f"pyiqa_{kind}.csv", to_csv(table))
    return summary


def _check_output(root: Path, marker: dict[str, Any]) -> None:
    if root.is_file():
        raise InputError(f"{root}: is a file; name a folder to write")
    has_files = root.is_dir() and any(not path.name.startswith(".") for path in root.iterdir())
    if has_files and files.read_json(root / ".export.json") != marker:
        raise InputError(f"{root}: holds other files than an export of this dataset; name an empty folder")


class _Content(NamedTuple):
    """Stands for a file's bytes. The size alone would not do, since a crash can leave it full of zeros."""

    size: int
    checksum: int

    @classmethod
    def of(cls, data: bytes) -> "_Content":
        return cls(len(data), zlib.crc32(data))


class _Split:
    """Knows the files of one split. A frame's reference and its previous frame are written only once."""

    def __init__(self, dataset: files.PathLike, name: str) -> None:
        self._name = name
        self._examples = open_images(dataset, name)
        kept, twins = index_by_frame(self._examples, _figures)
        self.rows = [row for row, _ in kept]
        self.files = []  # for each example, the file of each of its images
        self.contents: dict[str, _Content] = {}
        for index, ((_, contents), twin) in enumerate(zip(kept, twins)):
            names = {
                image: f"{twin:06}_{image}.png" if image != "image" else f"{index:06}.png"
                for image in contents
            }
            self.files.append(names)
            self.contents |= {f"{name}/{names[image]}": content for image, content in contents.items()}

    def images(self, wanted: set[str]) -> Iterator[tuple[str, bytes]]:
        """Yields each of the wanted files of this split once, with its content."""
        wanted = set(wanted)
        for index, names in enumerate(progress(self.files, f"exporting {self._name}", "image")):
            paths = {
                image: path for image, name in names.items() if (path := f"{self._name}/{name}") in wanted
            }
            example = self._examples[index] if paths else {}
            wanted -= set(paths.values())
            yield from ((path, example[image]) for image, path in paths.items())

    def metadata(self) -> Table:
        """Makes the table of `imagefolder`, which loads each column named `*file_name` as an image."""
        header = ["file_name" if image == "image" else f"{image}_file_name" for image in self.files[0]]
        return [
            [*header, *self.rows[0]],
            *([*names.values(), *row.values()] for names, row in zip(self.files, self.rows)),
        ]


def _figures(example: Example) -> tuple[dict[str, Any], dict[str, _Content]]:
    """Takes an example's columns, and the content of each of its images."""
    row = figures_of(example)
    if _NO_TEXT.fullmatch(row["source"]):
        row["source"] = f"./{row['source']}"  # the same path, which can only be text
    if "has_previous" in example:  # version 1.0.0 lacks it
        row["has_previous"] = bool(example["has_previous"])
    return row, {
        image: _Content.of(example[image]) for image in ("image", *_SHARED_IMAGES) if image in example
    }


def _pyiqa_tables(splits: dict[str, _Split]) -> dict[str, Table]:
    """Makes the `meta_info_file`s of pyiqa's general datasets, which take the PSNR for an opinion score."""
    full_reference: list[list[Any]] = [["ref_name", "dist_name", "mos", "std", "official_split"]]
    for name, split in splits.items():
        for names, row in zip(split.files, split.rows):
            paths = (f"{name}/{names[image]}" for image in ("reference", "image"))
            full_reference.append([*paths, row["psnr"], 0, _PYIQA_SPLITS.get(name, name)])
    return {"fr": full_reference, "nr": [row[1:] for row in full_reference]}
