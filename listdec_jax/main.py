"""The command line: picks the command, and gives errors out as one line."""

import argparse
import atexit
import contextlib
import ctypes
import gc
import importlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

import listdec_jax
from listdec_jax.errors import InputError

# Each module of `commands` has `add_flags(parser)`, and `run(arguments)` for a JSON document and its text.
_COMMANDS = {
    "run": ("stages", "build, train and evaluate; writes results.json and report.html"),
    "build": ("stages", "build the datasets"),
    "train": ("stages", "train, or resume training"),
    "eval": ("stages", "evaluate a trained workdir"),
    "plan": ("plan", "compile the job for a TPU, without one; give its memory and estimated time"),
    "sweep": ("sweep", "run many methods and write the papers' tables"),
    "rank": ("rank", "score candidates and name the best"),
    "corpus": ("corpus", "fetch a corpus of real clips into the cache"),
    "iqa": ("iqa", "judge quality metrics on hevc_corrupted_frames"),
    "convert": ("convert", "import MANIQA or ViT weights"),
    "transmit": ("transmit", "send a video through a simulated channel into a pcap file"),
    "repair": ("repair", "repair the video in a damaged capture"),
    "monitor": ("monitor", "estimate channel damage from decoded pixels"),
    "calibrate": ("calibrate", "fit the monitor to a decoder, or evaluate it"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's default is 700, or 2,000 from 3.13 on
_OWN_FLAGS = ("-h", "--help", "--version")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the `chosen` command is imported."""
    parser = _Parser(
        prog="listdec",
        description="Video list decoding with a no-reference quality model.",
        epilog="Without a command, `listdec --config=quickstart` is `listdec run --config=quickstart`.",
    )
    parser.add_argument("--version", action="version", version=f"listdec {listdec_jax.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module_name, text) in _COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"listdec_jax.commands.{module_name}")
            module.add_flags(command)
            command.add_argument("--json", action="store_true", help="print one JSON document")
            command.set_defaults(run=module.run)
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    if words and words[0].startswith("-") and words[0] not in _OWN_FLAGS:
        words = ["run", *words]
    overrides, rest, remaining = {}, [], iter(words)
    for word in remaining:
        if word.startswith("--config."):
            key, equals, value = word.removeprefix("--config.").partition("=")
            overrides[key] = value if equals else next(remaining, "true")
        else:
            rest.append(word)
    arguments = _parser(next(iter(rest), None)).parse_args(rest, argparse.Namespace(overrides=overrides))
    if overrides and "config" not in arguments:
        raise InputError(f"{arguments.command} takes no --config.KEY=VALUE")
    return arguments


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keeps out of the JSON document whatever a user's code prints, from Python, C or a child process."""
    sys.stdout.flush()
    standard_output = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(standard_output, 1)
        os.close(standard_output)


def _speed_up_the_start() -> None:
    from listdec_jax import compiled_code

    compiled_code.turn_on()
    # Importing JAX makes many objects and no garbage, and Python would search them all again and again,
    # and once more as it ends.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command and gives its exit status. Without `argv`, the process is taken to be ours alone."""
    if argv is None:
        _speed_up_the_start()
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        carries_video = getattr(arguments, "output", None) == "-" and arguments.command == "repair"
        with _printing_to_stderr() if arguments.json and not carries_video else contextlib.nullcontext():
            document, text = arguments.run(arguments)
    except (InputError, OSError) as error:
        print("listdec: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("listdec: stopped", file=sys.stderr)
        return 130
    result = json.dumps(document, allow_nan=False) if arguments.json else text
    print(result, file=sys.stderr if carries_video else sys.stdout)
    return 0


if __name__ == "__main__":
    sys.exit(main())
