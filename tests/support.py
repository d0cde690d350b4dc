"""What tests of several packages need: inputs, a tiny config, and ways to follow a run."""

import json
import time

import av
import numpy as np

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import bits_at, flip
from listdec_jax.config.defaults import flatten
from listdec_jax.video.convert import from_av


def raw_bytes(frame):
    """Returns a frame as raw YUV."""
    return b"".join(plane.tobytes() for plane in frame.planes)


def write_y4m(path, frames):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"YUV4MPEG2 W{frames[0].shape[1]} H{frames[0].shape[0]} F25:1 Ip C420jpeg\n".encode()
    path.write_bytes(header + b"".join(b"FRAME\n" + raw_bytes(frame) for frame in frames))
    return path


def stream_of(pictures):
    """Joins coded pictures, each a list of NAL units, into an Annex B stream."""
    return b"".join(map(annexb.join, pictures))


def flipped(picture, position):
    """Flips one bit of a coded picture's last NAL unit, at a `position` from 0 to 1."""
    return [*picture[:-1], flip(picture[-1], bits_at(picture[-1], [position]))]


def played(path):
    """Decodes a file as a player would: with PyAV alone, and with concealment."""
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1  # slice threads turn concealment off
        return [from_av(frame) for frame in container.decode(video=0)]


def random_frame(rng, height, width):
    half = ((height + 1) // 2, (width + 1) // 2)
    return ld.Frame(
        *(rng.integers(16, 236, shape, dtype=np.uint8) for shape in ((height, width), half, half))
    )


def noise_planes(seed, side):
    """Makes the Y, U and V planes of a batch of two frames, in which no pixel is lost."""
    rng = np.random.default_rng(seed)
    return tuple(rng.integers(1, 256, (2, side // step, side // step), np.uint8) for step in (1, 2, 2))


def tiny_config(clips, data_dir, steps=6):
    """Makes a config that trains a very small CNN in seconds."""
    config = ld.default_config()
    config.data.update(sources=str(clips), dir=str(data_dir))
    config.data.train.sets = ("intra_qp37",)
    config.data.train.lists_per_clip = config.data.test.lists_per_clip = 2
    config.cnn.update(window=32, filters=8, hidden=32, dropout=0.1)
    config.train.update(steps=steps, batch_size=16, learning_rate=3e-3, damaged_share=0.5, lists_per_batch=4)
    config.train.update(
        steps_per_draw=5, validation_batches=4, checkpoint_every=max(steps // 3, 1), log_every=2
    )
    return config


def flags(config):
    """Writes a config as command-line arguments."""
    return ["--config=quickstart", *(f"--config.{key}={value}" for key, value in flatten(config).items())]


def finished(process):
    """Waits for a process, checks that it succeeded, and returns its standard output."""
    out, err = process.communicate(timeout=900)
    assert process.returncode == 0, err
    return out


def wait_for(condition, *processes):
    """Waits until `condition()` holds, and fails if one of the processes ends first."""
    while not condition():
        assert all(process.poll() is None for process in processes), [p.communicate() for p in processes]
        time.sleep(0.01)


def history(workdir):
    return json.loads((workdir / "history.json").read_text())


def training_losses(workdir):
    return [entry["train/loss"] for entry in history(workdir)]


def training_lists(config):
    """Builds the first training set in `data.dir`, and opens it."""
    from listdec_jax.experiment.datasets import training_datasets  # loads TFDS, which most tests do without

    return training_datasets(config, None)[0].lists("train")
