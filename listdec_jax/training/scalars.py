"""Logging a run's metrics for TensorBoard."""

import jax
from etils import epath
from tensorboardX import SummaryWriter


class Scalars:
    """Writes scalars to `workdir`/tensorboard. On any host but the first, it writes nothing."""

    def __init__(self, workdir: epath.Path) -> None:
        self._writer = SummaryWriter(str(workdir / "tensorboard"), write_to_disk=jax.process_index() == 0)

    def write(self, step: int, values: dict[str, float]) -> None:
        for name, value in values.items():
            self._writer.add_scalar(name, value, step)

    def close(self) -> None:
        self._writer.close()
