"""The monitor's speed on CIF video against decoding it, and its memory on a long video.

python -m benchmarks.monitor
"""

import tempfile
from pathlib import Path

import listdec_jax as ld
from benchmarks.timing import hardware, race, run_listdec
from listdec_jax.monitor.calibration.cases import Simulation
from listdec_jax.monitor.calibration.evaluate import simulate
from listdec_jax.monitor.estimator import load_preset, monitor
from listdec_jax.video.clip import Clip
from listdec_jax.video.samples import sample_clip

FRAMES = 120


def main(folder: Path) -> None:
    simulate(
        [Clip("carphone", sample_clip("carphone_pristine"))], 0, folder, [0.05], [Simulation(FRAMES)], seed=0
    )
    (video,), preset = folder.glob("*0.05.264"), load_preset()
    work = {
        "decode": lambda: sum(1 for _ in ld.read_frames(video)),
        "monitor": lambda: sum(1 for _ in monitor(ld.read_frames(video), preset)),
    }
    decode, both = race(work, rounds=2).values()
    print(f"{FRAMES / both:.0f} frames a second, {both / decode:.0f}x the decoding, on {hardware()}")
    (folder / "long.264").write_bytes(video.read_bytes() * 10)
    print(
        f"{FRAMES} and {10 * FRAMES} frames:",
        [f"{run_listdec('monitor', v)[1]:.0f} MB" for v in (video, folder / "long.264")],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
