"""Finding the lost or cut file in a dataset that was built earlier."""

from array_record.python.array_record_module import ArrayRecordReader
from etils import epath

from listdec_jax import files

_DESCRIPTIONS = ("dataset_info.json", "features.json", "metadata.json")


def find_damage(folder: epath.Path) -> str | None:
    """Names a file of the built dataset in `folder` that is missing or cut short, if there is one."""
    for name in _DESCRIPTIONS:
        if files.read_json(folder / name) is None:
            return f"{folder / name} is missing or cut short"
    info = files.read_json(folder / "dataset_info.json")
    for split in info.get("splits", []):
        lengths = split.get("shardLengths", [])
        stem = f"{info['name']}-{split['name']}.{info['fileFormat']}"
        shards = [folder / f"{stem}-{number:05}-of-{len(lengths):05}" for number in range(len(lengths))]
        for shard, length in zip(shards, lengths):
            if not _is_whole(shard, int(length), info["fileFormat"]):
                return f"{shard} is missing or cut short"
    return None


def _is_whole(shard: epath.Path, records: int, file_format: str) -> bool:
    if not shard.exists():
        return False
    # A bucket takes a file whole or not at all.
    if file_format != "array_record" or files.is_remote(shard):
        return shard.stat().length > 0 or not records
    reader = ArrayRecordReader(str(shard))  # it reads the index at the file's end
    if not reader.ok():
        return False
    found = reader.num_records()
    reader.close()
    return found == records
