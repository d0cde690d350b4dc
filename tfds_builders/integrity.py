"""Finds a lost or cut file in a dataset that was built earlier."""

from array_record.python.array_record_module import ArrayRecordReader
from etils import epath

from listdec_jax import files
from listdec_jax.data.forked_reading import before_opening

DATASET_INFO = "dataset_info.json"  # its presence marks a dataset as built
_DESCRIPTIONS = (DATASET_INFO, "features.json", "metadata.json")


def find_damage(folder: epath.Path) -> str | None:
    """Names a file of the built dataset in `folder` that is missing or cut short, if there is one."""
    for name in _DESCRIPTIONS:
        if files.read_json(folder / name) is None:
            return f"{folder / name} is missing or cut short"
    info = files.read_json(folder / DATASET_INFO)
    for split in info.get("splits", []):
        lengths = split.get("shardLengths", [])
        stem = f"{info['name']}-{split['name']}.{info['fileFormat']}"
        for number, length in enumerate(lengths):
            shard = folder / f"{stem}-{number:05}-of-{len(lengths):05}"
            if not _is_whole(shard, int(length), info["fileFormat"]):
                return f"{shard} is missing or cut short"
    return None


def _is_whole(shard: epath.Path, records: int, file_format: str) -> bool:
    """Tells whether a shard holds this many records, as far as can be told without reading them."""
    if not shard.exists():
        return False
    # Only ArrayRecord has an index to ask, and a bucket takes a file whole or not at all.
    if file_format != "array_record" or files.is_remote(shard):
        return shard.stat().length > 0 or not records
    before_opening(shard)
    reader = ArrayRecordReader(str(shard))  # it reads the index at the file's end
    if not reader.ok():
        return False
    found = reader.num_records()
    reader.close()
    return found == records
