"""PSNR and exactly repaired packets against bit error rate, for four receivers on four links.

python -m benchmarks.repair_quality docs/images/repair-quality.png
"""

import itertools
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import listdec_jax as ld
from benchmarks.channel import Transmission, luma_psnr
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.link.links import LINKS
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip

RATES, SEEDS, FRAMES, QP, MTU = (1e-5, 3e-5, 1e-4), 2, 12, 32, 1500
RECEIVERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "drop and conceal": ("first", "v:", {"max_errors": 0, "keep_unrepaired": False}),
    "decode as received": ("first", "^:", {"max_errors": 0}),
    "first valid candidate": ("first", "s--", {"validate": False}),
    "ours": ("default", "o-", {}),
}


def main(folder: Path, picture: str) -> None:
    frames = list(itertools.islice(ld.read_frames(sample_clip("bigbuckbunny")), FRAMES))
    pictures = list(encode(frames, QP))
    scorers = {name: ld.load_scorer(name) for name in ("first", "default")}
    figure = Figure((12, 5.5), layout="constrained")
    for link, (top, bottom) in zip(
        (link for link in LINKS.values() if link.name != "wifi"),
        figure.subplots(2, 4, sharex=True, sharey="row").T,
    ):
        psnr, exact, damaged = np.zeros((3, len(RECEIVERS), len(RATES)))
        for (column, ber), seed in itertools.product(enumerate(RATES), range(SEEDS)):
            sent = Transmission(folder, pictures, HEVC, link, MTU, ber, seed)
            for row, (scorer, _, options) in enumerate(RECEIVERS.values()):
                shown, count = sent.receive(scorers[scorer], **options)
                psnr[row, column] += luma_psnr(shown, frames) / SEEDS
                exact[row, column] += count
                damaged[row, column] += sent.damaged
        for row, (name, (_, style, _)) in enumerate(RECEIVERS.items()):
            top.semilogx(RATES, psnr[row], style, label=name)
            bottom.semilogx(RATES, 100 * exact[row] / damaged[row], style)
            print(link.name, name, psnr[row].round(1), exact[row], "of", damaged[row], flush=True)
        top.set_title(f"{link.name} (CRC-{link.crc.width})")
        bottom.set_xlabel("bit error rate")
        bottom.set_xticks(RATES, [f"{rate:.0e}".replace("e-0", "e-") for rate in RATES])
        bottom.minorticks_off()
    figure.axes[0].set_ylabel("luma PSNR (dB)")
    figure.axes[4].set_ylabel("damaged packets repaired exactly (%)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(picture, dpi=80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1])
