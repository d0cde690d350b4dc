"""Tells from the names of a user's folders which split each clip belongs to."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from listdec_jax.video.read import visible_entries

_EVALUATION = "eval"  # stands for the test split, or for validation if there is a test folder too
_SPLIT_OF_WORD = {
    **dict.fromkeys(("train", "training", "trn"), "train"),
    **dict.fromkeys(("validation", "validate", "validating", "valid", "val"), "validation"),
    **dict.fromkeys(("dev", "devel", "development"), "validation"),
    **dict.fromkeys(("test", "tests", "testing", "tst", "holdout", "heldout"), "test"),
    **dict.fromkeys(("eval", "evaluation"), _EVALUATION),
}
# Words that may stand beside a split's own, as in "train_set" and "TestVideos".
_FILLER = re.compile(r"(data)?sets?|data|splits?|clips|videos?|seq(uence)?s?|frames|images")


def split_folders(root: Path, has_clips: Callable[[Path], bool]) -> dict[Path, str]:
    """Returns the folders of clips, at any depth, that are named for a split, each with that split."""
    folders = {path: split for path, split in _find(root) if has_clips(path)}
    lacking = [split for split in ("test", "validation") if split not in folders.values()]
    if lacking:
        return {path: lacking[0] if split == _EVALUATION else split for path, split in folders.items()}
    return {path: split for path, split in folders.items() if split != _EVALUATION}


def _find(parent: Path) -> Iterator[tuple[Path, str]]:
    """Yields the outermost split folders. Within one, a folder called "train" may well show a train."""
    words = {path: _words(path.name) for path in visible_entries(parent) if path.is_dir()}
    hinted = {path: split for path in words if (split := _only_split(words[path]))}
    # "test_pattern" alone is no split, but "DIV2K_train_HR" is one if "DIV2K_valid_HR" lies beside it.
    rests = {path: [word for word in words[path] if word not in _SPLIT_OF_WORD] for path in hinted}
    for path in words:
        if path in hinted and (
            not rests[path]
            or any(rests[other] == rests[path] and hinted[other] != hinted[path] for other in hinted)
        ):
            yield path, hinted[path]
        else:
            yield from _find(path)


def _words(name: str) -> list[str]:
    """Returns the words of a folder's name, without numbers and fillers."""
    words = []
    for word in re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()):
        bare = _FILLER.sub("", word)
        if bare:
            words.append(bare if bare in _SPLIT_OF_WORD else word)
    return words


def _only_split(words: list[str]) -> str | None:
    splits = {_SPLIT_OF_WORD[word] for word in words if word in _SPLIT_OF_WORD}
    return splits.pop() if len(splits) == 1 else None
