"""The CNN's training step against the same net in PyTorch (which this needs installed).

    python -m benchmarks.cnn_step

Both do RCPL and Adam on 32 pairs of 64x64 patches. Ours also converts colour, applies DCTT, normalises
and computes labels inside the step; PyTorch is handed all that ready-made.
"""

import jax
import numpy as np
import torch

from benchmarks.timing import hardware, race
from listdec_jax import default_config
from listdec_jax.training.step import initial_state, make_optimiser, make_train_step, shard
from listdec_jax.training.tasks import make_task

PAIRS, STEPS = 32, 5


def main() -> None:
    config, rng = default_config(), np.random.default_rng(0)
    task, optimiser = make_task(config), make_optimiser(config.train)
    state = initial_state(task.initial_params(config), optimiser)
    step = make_train_step(task.loss, optimiser)
    windows = {
        name: tuple(rng.integers(256, size=(PAIRS, side, side), dtype=np.uint8) for side in (64, 34, 34))
        for name in ("candidate", "intact", "original")
    }
    batch = shard(windows | {"seed": np.arange(PAIRS, dtype=np.uint32)}, 1)

    def ours() -> None:
        nonlocal state
        for _ in range(STEPS):
            state, _ = jax.block_until_ready(step(state, batch))

    nn = torch.nn
    conv = nn.Conv2d(3, 50, 7)
    head = nn.Sequential(
        nn.Linear(100, 800), nn.ReLU(), nn.Dropout(0.5), nn.Linear(800, 800), nn.ReLU(), nn.Linear(800, 1)
    )
    adam = torch.optim.Adam([*conv.parameters(), *head.parameters()])
    patches, labels = torch.randn(2 * PAIRS, 3, 64, 64), torch.rand(PAIRS, 1)

    def pytorch() -> None:
        for _ in range(STEPS):
            responses = conv(patches).flatten(2)
            score, intact = head(torch.cat([responses.max(2)[0], responses.min(2)[0]], 1)).chunk(2)
            adam.zero_grad()
            (0.5 * (score - labels) ** 2 + 0.5 * torch.relu(score - intact + 0.05)).mean().backward()
            adam.step()

    seconds = race({"ours": ours, "PyTorch": pytorch}, rounds=7)
    for name, taken in seconds.items():
        print(f"{name}: {1000 * taken / STEPS:.0f} ms a step")
    print(f"speed-up {seconds['PyTorch'] / seconds['ours']:.2f}x on {hardware()}")


if __name__ == "__main__":
    main()
