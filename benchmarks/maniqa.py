"""Full-size MANIQA scoring against the published PyTorch network.

    python -m benchmarks.maniqa VIDEO_1080P PEER

PEER is a Python file of yours with `load(scale)`, which returns the published network (IIGROUP/MANIQA)
as a torch module. Its weights are imported here, so both sides must give the same scores. A sample of
windows is timed, and scaled by each side's count for an 11-candidate 1920x1024 list.
"""

import functools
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
from listdec_jax.config.defaults import PRECISIONS
from listdec_jax.pictures import to_rgb
from listdec_jax.scoring.distinct import find_distinct
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.weights.import_weights import import_weights

SAMPLE = 2


def main(video: str, peer_file: str) -> None:
    peer = runpy.run_path(peer_file)["load"](scale=0.8).eval()
    with tempfile.TemporaryDirectory() as folder:
        torch.save(peer.state_dict(), path := Path(folder, "weights.pt"))
        model, params = import_weights(path)
    ours = {precision: WindowScorer(model, params, precision=precision) for precision in PRECISIONS}
    first = next(ld.read_frames(video))
    sample = [to_rgb(first.crop(400, 224 * i, 224, 224)) for i in range(SAMPLE)]
    batch = torch.tensor(np.stack(sample)).permute(0, 3, 1, 2) / 127.5 - 1

    @torch.inference_mode()
    def pytorch(bfloat16: bool = False) -> np.ndarray:
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            return peer(batch).float().numpy()

    contenders = {f"our {name}": functools.partial(scorer.score, sample) for name, scorer in ours.items()}
    contenders |= {f"PyTorch {name}": functools.partial(pytorch, name == "bfloat16") for name in PRECISIONS}
    expected = pytorch()
    for name, score in contenders.items():
        print(f"{name}: scores within {np.abs(score() - expected).max():.1e} of PyTorch's float32")
    each = {name: taken / SAMPLE for name, taken in race(contenders, 2).items()}
    print({name: f"{taken:.2f} s a window" for name, taken in each.items()}, "on", hardware())
    for index, kind in enumerate(("intra", "inter")):
        frames = filter(None, (ld.decode_frame(stream, index) for stream in paper_list(video, index)))
        start = time.perf_counter()
        distinct, places = find_distinct(w for f in frames for row in ours["float32"].windows(f) for w in row)
        finding = time.perf_counter() - start
        print(f"{kind}: {len(distinct)} of {len(places)} windows are distinct")
        for precision in PRECISIONS:
            seconds = finding + len(distinct) * each[f"our {precision}"]
            ratios = [
                f"{len(places) * each[f'PyTorch {name}'] / seconds:.2f}x PyTorch {name}"
                for name in PRECISIONS
            ]
            print(f"  our {precision}: {seconds / 3600:.2f} h a list;", ", ".join(ratios))


if __name__ == "__main__":
    main(*sys.argv[1:])
