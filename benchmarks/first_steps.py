"""The first steps of `--config=maniqa` on a real ViT-B: its gradient in each type, and its loss on one pair.

python -m benchmarks.first_steps [WINDOW]
"""

import sys

import jax
import numpy as np
import optax

import listdec_jax as ld
from benchmarks.timing import hardware
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import bits_at, flip
from listdec_jax.data.pairs import Batch, stack
from listdec_jax.training.step import initial_state, make_optimiser, make_train_step, shard
from listdec_jax.training.tasks import make_task
from listdec_jax.video.encode import encode
from listdec_jax.video.windows import WindowCutter

BACKBONE = "hf:google/vit-base-patch16-224"
STEPS = 10


def damaged_pair(window: int) -> Batch:
    """Cuts one pair from the bottom of an intra frame that has a wrong bit in the middle of its packet."""
    original = next(ld.read_frames(ld.sample_clip("bikes")))
    (picture,) = encode([original], 37)
    damaged = [*picture[:-1], flip(picture[-1], bits_at(picture[-1], [0.5]))]
    frames = {
        "original": original,
        "intact": ld.decode_frame(annexb.join(picture), 0),
        "candidate": ld.decode_frame(annexb.join(damaged), 0),
    }
    top = original.shape[0] - window
    batch: Batch = {name: stack([WindowCutter(f, window)(top, 0)]) for name, f in frames.items() if f}
    return batch | {"seed": np.zeros(1, np.uint32)}


def first_gradients(
    window: int, dtypes: tuple[str, ...] = ("float32", "bfloat16", "float16")
) -> dict[str, np.ndarray]:
    """Takes the real training step in each type, with an optimiser that keeps the gradient as its state."""
    keep_gradient = optax.trace(decay=0)
    config = ld.load_config("maniqa", {"maniqa.window": window, "train.init": BACKBONE})
    config.train.download = True
    params = jax.device_get(make_task(config).initial_params(config))
    gradients = {}
    for dtype in dtypes:
        config.maniqa.dtype = dtype
        task = make_task(config)
        state = initial_state(params, keep_gradient, task.scales_loss)
        state, _ = make_train_step(task.loss, keep_gradient)(state, shard(damaged_pair(window), 1))
        gradients[dtype] = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(state["optimiser"])])
    return gradients


def losses_on_one_pair(window: int) -> list[float]:
    """Gives the loss before each of the steps, and after the last. The pair's dropout mask stays the same."""
    config = ld.load_config("maniqa", {"maniqa.window": window, "train.init": BACKBONE})
    task, optimiser = make_task(config), make_optimiser(config.train)
    state = initial_state(task.initial_params(config), optimiser)
    step, batch = make_train_step(task.loss, optimiser), shard(damaged_pair(window), 1)
    losses = []
    for _ in range(STEPS + 1):
        state, metrics = step(state, batch)
        losses.append(float(metrics["loss"][0]))
    return losses


def norm(vector: np.ndarray) -> float:
    return float(np.sqrt(np.square(vector).sum(dtype=np.float64)))


if __name__ == "__main__":
    window = int(sys.argv[1]) if len(sys.argv) > 1 else 224
    print(f"window {window}, on {hardware()}")
    gradients = first_gradients(window)
    exact = gradients.pop("float32")
    print(f"the first gradient's norm: {norm(exact):.1f}")
    for dtype, gradient in gradients.items():
        print(f"its error in {dtype}: {norm(gradient - exact) / norm(exact):.1%}", flush=True)
    print("the loss on one pair:", *(f"{loss:.4f}" for loss in losses_on_one_pair(window)))
