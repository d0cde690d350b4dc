"""The shipped scorer's time against decoding, its memory, and the start of `rank`.

    python -m benchmarks.scorer

Each HD test clip of corpus:open gives an intra and an inter list of 11, scaled to 1920x1024.
"""

import functools
import os
import statistics
import tempfile
from pathlib import Path

import listdec_jax as ld
from benchmarks.lists import paper_list
from benchmarks.timing import hardware, race, run_listdec
from listdec_jax.corpora.cache import download
from listdec_jax.corpora.catalogue import corpus_clips
from listdec_jax.video.images import encode_png

HD_WIDTH = 1280


def decode_all(streams: list[bytes], index: int) -> list[ld.Frame]:
    return [frame for stream in streams if (frame := ld.decode_frame(stream, index))]


def main(folder: Path) -> None:
    clips = [clip for clip in corpus_clips("open") if clip.split == "test" and clip.shape[1] >= HD_WIDTH]
    download(clips)
    scorer, ratios, seconds = ld.load_scorer("default"), {}, []
    for clip in clips:
        for index, kind in enumerate(("intra", "inter")):
            streams = paper_list(clip, index)
            frames = decode_all(streams, index)
            previous = ld.decode_frame(streams[0], 0) if index else None
            work = {
                "decode": functools.partial(decode_all, streams, index),
                "score": functools.partial(scorer.score, frames, previous),
            }
            taken = race(work, rounds=3)
            ratios[f"{clip.name}, {kind}"] = taken["score"] / taken["decode"]
            seconds.append(taken["score"])
    worst = max(ratios, key=ratios.__getitem__)
    print(f"{len(ratios)} lists, {statistics.mean(seconds):.2f} s each, on {hardware()}")
    print(f"{statistics.mean(ratios.values()):.2f}x the decoding on average")
    print(f"{ratios[worst]:.2f}x at worst, for {worst}")

    os.environ["XDG_CACHE_HOME"] = str(folder / "cache")
    for number in range(2):
        (folder / f"{number}.png").write_bytes(encode_png(ld.to_rgb(frames[number].crop(600, 0, 288, 352))))
    first, *later = (run_listdec("rank", *folder.glob("*.png"))[0] for _ in range(6))
    print(f"rank of two CIF images: {first:.1f} s at first, then {min(later):.1f} to {max(later):.1f} s")
    for number, stream in enumerate(streams):
        (folder / f"{number}.265").write_bytes(stream)
    print(f"rank of the last list: {run_listdec('rank', *folder.glob('*.265'), '--no-validate')[1]:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
