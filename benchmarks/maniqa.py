"""Full-size MANIQA scoring against the published PyTorch network.

    python -m benchmarks.maniqa VIDEO_1080P PEER

PEER is a Python file of yours with `load(scale)`, which returns the published network (IIGROUP/MANIQA)
as a torch module. Its weights are imported here, so both sides must give the same scores. A sample of
windows is timed, and scaled by each side's count for an 11-candidate 1920x1024 list.
"""

import itertools
import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch

import listdec_jax as ld
from benchmarks.lists import paper_list
from benchmarks.timing import hardware, race
from listdec_jax.pictures import to_rgb
from listdec_jax.scoring.distinct import find_distinct
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.weights.import_weights import import_weights

SAMPLE = 2


def main(video: str, peer_file: str) -> None:
    peer = runpy.run_path(peer_file)["load"](scale=0.8).eval()
    with tempfile.TemporaryDirectory() as folder:
        torch.save(peer.state_dict(), path := Path(folder, "weights.pt"))
        scorer = WindowScorer(*import_weights(path))
    first = next(ld.read_frames(video))
    sample = [to_rgb(first.crop(400, 224 * i, 224, 224)) for i in range(SAMPLE)]
    batch = torch.tensor(np.stack(sample)).permute(0, 3, 1, 2) / 127.5 - 1

    @torch.inference_mode()
    def pytorch(bfloat16: bool = False) -> np.ndarray:
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            return peer(batch).float().numpy()

    print(f"largest difference in score: {np.abs(scorer.score(sample) - pytorch()).max():.1e}")
    seconds = race(
        {"ours": lambda: scorer.score(sample), "float32": pytorch, "bfloat16": lambda: pytorch(True)}, 3
    )
    each = {name: taken / SAMPLE for name, taken in seconds.items()}
    print({name: f"{taken:.2f} s a window" for name, taken in each.items()}, "on", hardware())
    for index, kind in enumerate(("intra", "inter")):
        frames = filter(None, (ld.decode_frame(stream, index) for stream in paper_list(video, index)))
        start = time.perf_counter()
        distinct, places = find_distinct(
            itertools.chain.from_iterable(r for f in frames for r in scorer.windows(f))
        )
        ours = time.perf_counter() - start + len(distinct) * each["ours"]
        ratios = [
            f"{len(places) * each[name] / ours:.2f}x PyTorch {name}" for name in ("float32", "bfloat16")
        ]
        print(
            f"{kind}: {len(distinct)} of {len(places)} windows, {ours / 3600:.2f} h a list;",
            ", ".join(ratios),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
