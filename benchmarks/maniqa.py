"""Full-size MANIQA scoring against the published PyTorch network.

    python -m benchmarks.maniqa PEER [WORKDIR]

PEER is a Python file of yours with `load(scale)`, which returns the published network (IIGROUP/MANIQA)
as a torch module. Its weights are imported here, so both sides must give the same scores.

No whole list is scored. A few windows are timed, and scaled by each side's count of windows for the
protocol's lists of 11 at 1920x1024. What sampling needs depends on a trained network, and there is no
trained one of full size. So it is counted with a stand-in on MANIQA's own grid of 224x224 windows, each
of which gets the lowest score that `paper-cnn` gives inside it, as NPFA's labels ask of MANIQA.
"""

import functools
import runpy
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch

import listdec_jax as ld
from benchmarks.lists import frames_of, is_full_size, protocol_lists
from benchmarks.timing import hardware, race
from listdec_jax.models import CNN, MANIQA
from listdec_jax.ops.npfa import npfa
from listdec_jax.scoring.base import Scorer
from listdec_jax.scoring.batching import find_distinct
from listdec_jax.scoring.grid import WindowGrid
from listdec_jax.scoring.sampled import Request, Tournament, sampling_order
from listdec_jax.scoring.windows import WindowScorer
from listdec_jax.weights.import_weights import import_weights

SAMPLE = 2
BUDGETS = {"sampled": 0, "budget 32": 32}


def window_counts(frames: list[ld.Frame], cnn: Scorer) -> dict[str, int]:
    """Counts a list's 224x224 windows: all, the distinct ones, and those that sampling asks for."""
    grids = [WindowGrid(frame, MANIQA.window, MANIQA.stride) for frame in frames]
    _, numbers = find_distinct(window for grid in grids for window in grid)
    names = np.reshape(numbers, (len(grids), -1))
    inside = (MANIQA.window - CNN.window) // CNN.stride + 1
    scores = np.asarray(npfa(np.stack(cnn.score_maps(frames)), inside)).reshape(names.shape)
    _, distinct_frames = np.unique(names, axis=0, return_index=True)
    candidates, scores = names[distinct_frames], scores[distinct_frames]
    counts = {"all": names.size, "exact": names.max() + 1}
    asked: set[int] = set()

    def look_up(wanted: list[Request], likely_next: Iterable[Request]) -> np.ndarray:
        asked.update(candidates[request] for request in wanted)
        return np.array([scores[request] for request in wanted])

    def differs(one: int, other: int) -> np.ndarray:
        return candidates[one] != candidates[other]

    for kind, budget in BUDGETS.items():
        asked.clear()
        order = sampling_order(grids[0].shape, np.random.default_rng(0), budget)
        maps = Tournament(len(candidates), order, differs, look_up, budget).maps()
        counts[kind] = len(asked)
        counts[f"same, {kind}"] = maps.mean(1).argmax() == scores.mean(1, np.float64).argmax()
    return counts


def main(peer_file: str, workdir: str = "runs/paper_protocol") -> None:
    peer = runpy.run_path(peer_file)["load"](scale=0.8).eval()
    with tempfile.TemporaryDirectory() as folder:
        torch.save(peer.state_dict(), path := Path(folder, "weights.pt"))
        model, params = import_weights(path)
    ours = {
        precision: WindowScorer(model, params, precision=precision) for precision in ("float32", "bfloat16")
    }
    bikes = next(ld.read_frames(ld.sample_clip("bikes")))
    sample = [ld.to_rgb(bikes.crop(0, 224 * i, 224, 224)) for i in range(SAMPLE)]
    batch = torch.tensor(np.stack(sample)).permute(0, 3, 1, 2) / 127.5 - 1

    @torch.inference_mode()
    def pytorch() -> np.ndarray:
        return peer(batch).numpy()

    contenders = {f"our {name}": functools.partial(scorer.score, sample) for name, scorer in ours.items()}
    contenders["PyTorch"] = functools.partial(pytorch)
    expected = pytorch()
    for name, score in contenders.items():
        print(f"{name}: scores within {np.abs(score() - expected).max():.1e} of PyTorch's float32")
    each = {name: taken / SAMPLE for name, taken in race(contenders, 2).items()}
    print({name: f"{taken:.2f} s a window" for name, taken in each.items()}, "on", hardware())

    cnn = ld.load_scorer("paper-cnn")
    full_size = (listed for listed in protocol_lists(workdir) if is_full_size(listed))
    counts = [window_counts(frames_of(listed), cnn) for listed in full_size]
    mean = {key: np.mean([count[key] for count in counts]) for key in counts[0]}
    for kind in BUDGETS:
        print(f"{kind}: the stand-in's exact choice in {mean[f'same, {kind}']:.1%} of {len(counts)} lists")
    published = mean["all"] * each["PyTorch"]
    print(f"PyTorch: {mean['all']:.0f} windows, {published / 60:.0f} minutes a list")
    for kind in ("exact", *BUDGETS):
        taken = mean[kind] * each["our float32"]
        print(f"{kind}: {mean[kind]:.0f} windows, {taken / 60:.1f} minutes a list, {published / taken:.1f}x")


if __name__ == "__main__":
    main(*sys.argv[1:])
