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
from listdec_jax.link.links import LINKS, Link
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.encode import encode
from listdec_jax.video.samples import sample_clip

RATES = (1e-5, 3e-5, 1e-4)
SEEDS = 2
PICTURES = 12
QP = 32
MTU = 1500
RECEIVERS: dict[str, tuple[str, str, dict[str, Any]]] = {  # name: scorer, line style, options
    "drop and conceal": ("first", "v:", {"max_errors": 0, "keep_unrepaired": False}),
    "decode as received": ("first", "^:", {"max_errors": 0}),
    "first valid candidate": ("first", "s--", {"validate": False}),
    "ours": ("default", "o-", {}),
}


def main(folder: Path, figure_path: str) -> None:
    originals = list(itertools.islice(ld.read_frames(sample_clip("bigbuckbunny")), PICTURES))
    access_units = list(encode(originals, QP))
    scorers = {name: ld.load_scorer(name) for name in ("first", "default")}
    links = [link for link in LINKS.values() if link.name != "wifi"]  # Wi-Fi has Ethernet's CRC
    figure = Figure((12, 5.5), layout="constrained")
    axes = figure.subplots(2, len(links), sharex=True, sharey="row")
    for link, (top, bottom) in zip(links, axes.T):
        psnr, exact, damaged = measure(folder, link, originals, access_units, scorers)
        for row, (name, (_, style, _)) in enumerate(RECEIVERS.items()):
            top.semilogx(RATES, psnr[row], style, label=name)
            bottom.semilogx(RATES, 100 * exact[row] / damaged[row], style)
            print(link.name, name, psnr[row].round(1), exact[row], "of", damaged[row], flush=True)
        top.set_title(f"{link.name} (CRC-{link.crc.width})")
        bottom.set_xlabel("bit error rate")
        bottom.set_xticks(RATES, [f"{rate:.0e}".replace("e-0", "e-") for rate in RATES])
        bottom.minorticks_off()
    axes[0, 0].set_ylabel("luma PSNR (dB)")
    axes[1, 0].set_ylabel("damaged packets repaired exactly (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(RECEIVERS))
    figure.savefig(figure_path, dpi=80)


def measure(
    folder: Path,
    link: Link,
    originals: list[ld.Frame],
    access_units: list[list[bytes]],
    scorers: dict[str, Scorer],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the mean PSNR, the packets repaired exactly, and those damaged, each (receivers, rates)."""
    psnr, exact, damaged = np.zeros((3, len(RECEIVERS), len(RATES)))
    for (column, ber), seed in itertools.product(enumerate(RATES), range(SEEDS)):
        sent = Transmission(folder, access_units, HEVC, link, MTU, ber, seed)
        for row, (scorer, _, options) in enumerate(RECEIVERS.values()):
            shown, exact_count = sent.receive(scorers[scorer], **options)
            psnr[row, column] += luma_psnr(shown, originals) / SEEDS
            exact[row, column] += exact_count
            damaged[row, column] += sent.damaged
    return psnr, exact, damaged


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1])
