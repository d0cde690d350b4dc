"""Measures both of the monitor's presets on frame-copy concealment, which the JM decoder offers.

python -m benchmarks.frame_copy CASES

CASES is a folder from `listdec calibrate simulate`. FFmpeg stands in for JM: it is told to fill each lost
block from the same place in the previous frame, and to guess no motion.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import av

from listdec_jax.monitor.calibration.cases import find_cases, load_cases
from listdec_jax.monitor.calibration.evaluate import evaluate
from listdec_jax.monitor.estimator import load_preset

FRAME_COPY = {"ec": "favor_inter"}  # FFmpeg's default is guess_mvs+deblock


def main(cases: Path, scratch: Path) -> None:
    shutil.copytree(cases, scratch, dirs_exist_ok=True)
    names = find_cases(scratch)
    for name in names:
        decode_with_frame_copy(name)
    measured = load_cases(names)
    print(
        json.dumps({preset: evaluate(measured, load_preset(preset)) for preset in ("jm", "ffmpeg")}, indent=2)
    )


def decode_with_frame_copy(name: str) -> None:
    """Decodes NAME.264 to NAME.y4m, which then stands for the case's received video."""
    with av.open(f"{name}.264") as received, av.open(f"{name}.y4m", "w") as output:
        decoder = received.streams.video[0].codec_context
        decoder.options = FRAME_COPY
        decoder.thread_count = 1  # FFmpeg conceals nothing while it decodes slices in threads
        stream = output.add_stream("wrapped_avframe", width=decoder.width, height=decoder.height)
        for frame in received.decode(video=0):
            output.mux(stream.encode(frame))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
