"""Measures the monitor's speed on CIF video against decoding it, and its memory on a long video.

python -m benchmarks.monitor
"""

import tempfile
from pathlib import Path

import listdec_jax as ld
from benchmarks.timing import hardware, race, run_listdec
from listdec_jax.monitor.calibration.simulate import Simulation, simulate
from listdec_jax.monitor.estimator import estimate_frames, load_preset
from listdec_jax.video.clip import Clip
from listdec_jax.video.samples import sample_clip

FRAMES = 120
LOSS_RATE = 0.05
REPEATS = 10  # the long video is the short one this many times over


def main(folder: Path) -> None:
    """Makes a damaged video in `folder`, and prints both measurements."""
    source = Clip("carphone", sample_clip("carphone_pristine"))
    simulate([source], generated=0, folder=folder, rates=[LOSS_RATE], settings=[Simulation(FRAMES)], seed=0)
    (video,) = folder.glob(f"*{LOSS_RATE}.264")
    print_speed(video)
    print_memory(video)


def print_speed(video: Path) -> None:
    preset = load_preset()
    work = {
        "decode": lambda: sum(1 for _ in ld.read_frames(video)),
        "monitor": lambda: sum(1 for _ in estimate_frames(ld.read_frames(video), preset)),
    }
    seconds = race(work, rounds=2)
    frame_rate = FRAMES / seconds["monitor"]
    slowdown = seconds["monitor"] / seconds["decode"]
    print(f"{frame_rate:.0f} frames a second, {slowdown:.0f}x the decoding, on {hardware()}")


def print_memory(video: Path) -> None:
    """Prints the command's peak memory on the video and on a longer one, which should need no more."""
    long_video = video.with_name("long.264")
    long_video.write_bytes(video.read_bytes() * REPEATS)
    peaks = []
    for path in (video, long_video):
        _, megabytes = run_listdec("monitor", path)
        peaks.append(f"{megabytes:.0f} MB")
    print(f"{FRAMES} and {REPEATS * FRAMES} frames:", peaks)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
