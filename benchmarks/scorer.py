"""The shipped scorer's time against decoding, its memory, and a cold start.

python -m benchmarks.scorer VIDEO_1080P
"""

import functools
import sys
import tempfile
from pathlib import Path

import listdec_jax as ld
from benchmarks.lists import paper_list
from benchmarks.timing import hardware, race, run_listdec
from listdec_jax.pictures import to_rgb
from listdec_jax.video.images import encode_png


def decode_all(streams: list[bytes], index: int) -> list[ld.Frame]:
    return [frame for stream in streams if (frame := ld.decode_frame(stream, index))]


def main(folder: Path, video: str) -> None:
    scorer = ld.load_scorer("default")
    for index, kind in enumerate(("intra", "inter")):
        streams = paper_list(video, index)
        frames, previous = decode_all(streams, index), ld.decode_frame(streams[0], 0) if index else None
        work = {
            "decode": functools.partial(decode_all, streams, index),
            "score": functools.partial(scorer.score, frames, previous),
        }
        decode, score = race(work, rounds=3).values()
        print(f"{kind}: decode {decode:.2f} s, score {score:.2f} s: {score / decode:.1f}x")
    for i, stream in enumerate(streams):
        (folder / f"{i}.265").write_bytes(stream)
    print(f"rank of that list: {run_listdec('rank', *folder.glob('*.265'), '--no-validate')[1]:.0f} MB")
    for i in range(2):
        (folder / f"{i}.png").write_bytes(encode_png(to_rgb(frames[i].crop(600, 0, 288, 352))))
    print(
        f"cold rank of two CIF images: {run_listdec('rank', *folder.glob('*.png'))[0]:.1f} s on {hardware()}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1])
