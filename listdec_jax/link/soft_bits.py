"""Writing and reading the soft-bit file, which says how reliable each bit of a capture is.

It is an .npz with `format_version`, and one array for each link frame. Array "N" belongs to link frame N,
counted from 1 as Wireshark does. It holds log P(0) / P(1) for every bit, in the order of `np.unpackbits`.
"""

import zipfile
from pathlib import Path

import numpy as np

from listdec_jax.errors import InputError, check_format
from listdec_jax.storage.files import existing_file

FORMAT_VERSION = 1


class SoftBitWriter:
    """Writes a soft-bit file one link frame at a time, where `np.savez` would need them all in memory."""

    def __init__(self, path: Path) -> None:
        self._archive = zipfile.ZipFile(path, "w")
        self._write_array("format_version", np.array(FORMAT_VERSION))

    def add(self, number: int, soft: np.ndarray) -> None:
        """Writes the (8 * bytes,) soft bits of link frame `number`."""
        self._write_array(str(number), soft.astype(np.float16))

    def close(self) -> None:
        self._archive.close()

    def _write_array(self, name: str, array: np.ndarray) -> None:
        with self._archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
            np.save(file, array)


class SoftBits:
    """Reads a soft-bit file, one link frame at a time."""

    def __init__(self, path: Path) -> None:
        self._path = existing_file(path)
        try:
            self._arrays = np.load(path, allow_pickle=False)
            version = int(self._arrays["format_version"])
        except (OSError, ValueError, LookupError, zipfile.BadZipFile):
            raise InputError(
                f"{path}: not a soft-bit file, as `listdec transmit --soft` writes them"
            ) from None
        check_format(path, version, FORMAT_VERSION)

    def costs(self, number: int, link_frame: bytes) -> np.ndarray:
        """Returns the (8 * bytes,) nats by which flipping each bit makes link frame `number` less likely.

        Raises `InputError` unless the signs of the stored soft bits spell `link_frame`.
        """
        try:
            soft = self._arrays[str(number)].astype(np.float64)
        except (ValueError, KeyError, zipfile.BadZipFile):
            soft = np.zeros(0)
        hard_decisions = np.packbits(np.signbit(soft)).tobytes()
        if hard_decisions != link_frame or not np.isfinite(soft).all():
            raise InputError(f"{self._path}: its soft bits are not those of frame {number} of this capture")
        return np.abs(soft)
