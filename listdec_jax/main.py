"""The command line: flags in, one library call per command, errors out as one line."""

import argparse
import importlib
import json
import sys
from collections.abc import Sequence
from typing import NoReturn

from listdec_jax.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="listdec",
        description="Video list decoding with a no-reference quality model.",
        epilog="Without a command, `listdec --config=quickstart` is `listdec run --config=quickstart`.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print one JSON document")
        sub.set_defaults(module=module)
        return sub

    for name, text in {
        "run": "build, train and evaluate; writes results.json and report.html",
        "build": "build the datasets",
        "train": "train, or resume training",
        "eval": "evaluate a trained workdir",
    }.items():
        sub = command(name, "stages", text)
        sub.add_argument(
            "--config", required=True, help="a file or bundled name; --config.KEY=VALUE sets a key"
        )
        sub.add_argument("--workdir", help="default: runs/NAME, after the config")
        sub.add_argument(
            "--distributed",
            nargs="?",
            const="",
            metavar="HOST:PORT,COUNT,INDEX",
            help="be one of several hosts; the value is not needed on a TPU pod or under Slurm",
        )

    sub = command("sweep", "sweep", "run many methods and write the papers' tables")
    sub.add_argument(
        "--config", required=True, help="sweep_small, sweep_paper or a file; takes --config.KEY=VALUE"
    )
    sub.add_argument("--workdir", help="default: runs/NAME, after the config")

    sub = command(
        "plan", "plan", "compile the job for a TPU, without one; give its memory and estimated time"
    )
    sub.add_argument("--config", required=True, help="a file or bundled name; takes --config.KEY=VALUE")
    sub.add_argument("--target", default="v5e-1", help="v5e or v6e with 1, 4 or 8 chips (default: v5e-1)")

    sub = command("rank", "rank", "score candidates and name the best")
    sub.add_argument("files", nargs="+", metavar="FILE", help="images, raw YUV, videos or bitstreams")
    sub.add_argument("--model", default="default", help="a shipped name, a workdir or a model folder")
    sub.add_argument("--frame", type=int, help="default: the first in which the files differ")
    sub.add_argument("--size", default="", help="WIDTHxHEIGHT of raw YUV, if not in the file names")
    sub.add_argument("--stride", type=int, help="between the windows of a CNN or MANIQA")
    sub.add_argument("--precision", choices=("float32", "bfloat16"), default="float32", help="of a network")
    sub.add_argument("--maps", metavar="DIR", help="save each candidate's score map there as a PNG")
    sub.add_argument(
        "--no-validate", dest="validate", action="store_false", help="judge bitstreams by pixels alone"
    )

    sub = command("convert", "convert", "import MANIQA or ViT weights")
    sub.add_argument(
        "weights", metavar="WEIGHTS", help="a safetensors, PyTorch or NumPy file, or hf:OWNER/NAME"
    )
    sub.add_argument("-o", "--output", required=True, metavar="MODEL_DIR")
    sub.add_argument("--scale", type=float, help="of the SSTB, which weights do not record (default: 0.8)")
    sub.add_argument("--vit-heads", type=int, help="default: one for each 64 channels")
    sub.add_argument("--dctt", action="store_true", help="the weights were trained with DCTT")

    sub = command("transmit", "transmit", "send a video through a simulated channel into a pcap file")
    sub.add_argument("video", metavar="VIDEO", help="a file, a folder of images, or sample:bigbuckbunny")
    sub.add_argument("-o", "--output", required=True, metavar="RX.pcap")
    sub.add_argument("--link", choices=("ethernet", "ble", "crc16", "crc8"), default="ethernet")
    sub.add_argument("--channel", choices=("independent", "burst", "awgn"), help="default: awgn with --soft")
    sub.add_argument("--ber", type=float, default=0.0, help="bit error rate (default: 0)")
    sub.add_argument("--burst", type=float, default=8.0, metavar="BITS", help="mean length of a burst")
    sub.add_argument("--seed", type=int, default=0)
    sub.add_argument("--mtu", type=int, default=1500, help="largest IP packet, in bytes")
    sub.add_argument("--soft", metavar="RX.npz", help="write the soft bits there")
    sub.add_argument("--codec", choices=("hevc", "h264"), help="encode with this codec (default: hevc)")
    sub.add_argument("--qp", type=int, help="encode at this QP (default: 32)")
    sub.add_argument("--size", default="", help="WIDTHxHEIGHT of raw YUV, if not in the file name")

    sub = command("repair", "repair", "repair the video in a damaged capture")
    sub.add_argument("capture", metavar="RX.pcap", help="pcap or pcapng")
    sub.add_argument("-o", "--output", required=True, metavar="OUT", help=".265, .hevc, .264 or .mp4")
    sub.add_argument("--max-errors", type=int, metavar="N", help="wrong bits to look for (default: 3)")
    sub.add_argument("--soft", metavar="RX.npz", help="the capture's soft bits")
    sub.add_argument(
        "--search", choices=("crc", "soft", "syntax"), help="default: soft with --soft, else crc"
    )
    sub.add_argument("--list-size", type=int, metavar="M", help="of the syntax search (default: 5)")
    sub.add_argument("--model", help="the scorer (default: the shipped one)")
    sub.add_argument("--unrepaired", choices=("keep", "drop"), default="keep", help="default: keep")
    sub.add_argument("--seconds", type=float, help="for each stage of one packet (default: 10)")
    sub.add_argument("--picture", metavar="FILE.png", help="draw a frame as received and as repaired")
    sub.add_argument("--port", type=int, help="the video's UDP port, if the capture holds several")
    sub.add_argument(
        "--no-validate", dest="validate", action="store_false", help="only ask that FFmpeg decodes"
    )

    sub = command("monitor", "monitor", "estimate channel damage from decoded pixels")
    sub.add_argument("video", metavar="VIDEO")
    sub.add_argument("--preset", default="ffmpeg", help="ffmpeg, jm, or a file from `calibrate fit`")
    sub.add_argument("--csv", metavar="FILE", help="write a row for each frame")
    sub.add_argument("--plot", metavar="FILE.png", help="draw the distortion over time")
    sub.add_argument("--maps", metavar="DIR", help="draw the map over frames")
    sub.add_argument("--frames", type=int, nargs="+", default=[], metavar="N", help="default: the worst")
    sub.add_argument("--size", default="", help="WIDTHxHEIGHT of raw YUV, if not in the file name")

    sub = command("calibrate", "calibrate", "fit the monitor to a decoder, or evaluate it")
    sub.add_argument("action", choices=("simulate", "fit", "evaluate"))
    sub.add_argument("paths", nargs="+", metavar="PATH", help="videos to simulate on; else folders of cases")
    sub.add_argument("-o", "--output", help="simulate: a folder for the cases; fit: a .safetensors preset")
    sub.add_argument("--rates", type=float, nargs="+", help="simulate: loss rates (default: 0.001 to 0.1)")
    sub.add_argument("--qp", type=int, nargs="+", default=[32], help="simulate: taken in turn by the videos")
    sub.add_argument("--length", type=int, default=30, help="simulate: frames in a case")
    sub.add_argument("--hit-first", action="store_true", help="simulate: the first frame loses slices too")
    sub.add_argument("--views", action="store_true", help="simulate: a random view of the video in each case")
    sub.add_argument("--steps", type=int, default=6000, help="fit: of the optimiser")
    sub.add_argument("--preset", default="ffmpeg", help="evaluate: ffmpeg, jm or a file")
    sub.add_argument("--seed", type=int, default=0)
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    if words and words[0].startswith("-") and words[0] not in ("-h", "--help"):
        words = ["run", *words]
    overrides, rest, remaining = {}, [], iter(words)
    for word in remaining:
        if word.startswith("--config."):
            key, equals, value = word.removeprefix("--config.").partition("=")
            overrides[key] = value if equals else next(remaining, "true")
        else:
            rest.append(word)
    arguments = _parser().parse_args(rest, argparse.Namespace(overrides=overrides))
    if overrides and "config" not in arguments:
        raise InputError(f"{arguments.command} takes no --config.KEY=VALUE")
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Each module of `commands` has `run(arguments)`, which returns a JSON document and its text form."""
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        document, text = importlib.import_module(f"listdec_jax.commands.{arguments.module}").run(arguments)
    except (InputError, OSError) as error:
        print("listdec: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("listdec: stopped", file=sys.stderr)
        return 130
    print(json.dumps(document, allow_nan=False) if arguments.json else text)
    return 0


if __name__ == "__main__":
    sys.exit(main())
