"""The entry point of `listdec`: it runs the chosen command, and reports an error as one line."""

import argparse
import atexit
import contextlib
import ctypes
import gc
import importlib
import json
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import NoReturn

import listdec_jax
from listdec_jax.errors import InputError

# Each command's module in listdec_jax.commands, and its line of help.
_COMMANDS = {
    "run": ("stages", "build, train and evaluate; writes results.json and report.html"),
    "build": ("stages", "build the datasets"),
    "train": ("stages", "train, or resume training"),
    "eval": ("stages", "evaluate a trained workdir, under its own settings"),
    "plan": ("plan", "compile the job for a TPU or GPU without one, or measure it on the devices at hand"),
    "sweep": ("sweep", "run many methods and seeds, and compare them"),
    "compare": ("compare", "compare evaluated runs; write a table as Markdown, CSV or LaTeX, or a plot"),
    "benchmark": ("benchmark", "run scorers on the fixed benchmark, beside the shipped ones"),
    "explain": ("explain", "draw an evaluated list, to see why its choice went wrong"),
    "rank": ("rank", "score candidates and name the best"),
    "corpus": ("corpus", "fetch a corpus of real clips into the cache"),
    "iqa": ("iqa", "judge quality metrics on hevc_corrupted_frames"),
    "export": ("export", "write hevc_corrupted_frames as PNG and CSV files, for other tools"),
    "convert": ("convert", "import MANIQA or ViT weights, or write a MANIQA's for PyTorch"),
    "transmit": ("transmit", "send a video through a simulated channel into a pcap file"),
    "repair": ("repair", "repair the video in a damaged capture"),
    "monitor": ("monitor", "estimate channel damage from decoded pixels"),
    "calibrate": ("calibrate", "fit the monitor to a decoder, or evaluate it"),
}
_TOP_LEVEL_FLAGS = ("-h", "--help", "--version")
_OVERRIDE_PREFIX = "--config."
_DEBUG = "--debug"  # is taken out before parsing, so that it may stand anywhere

_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130  # as a shell reports SIGINT
_STDOUT_FD = 1
_STDERR_FD = 2
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's default is 700, or 2,000 from 3.13 on


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and prints its result.

    Args:
      argv: The words after `listdec`. Without them, the words come from `sys.argv`, and the whole process
        is tuned for a quick start.

    Returns:
      The exit status: 0 on success, 2 for bad input, and 130 after Ctrl-C.
    """
    if argv is None:
        _speed_up_the_start()
        argv = sys.argv[1:]
    try:
        arguments = _parse([word for word in argv if word != _DEBUG])
        video_on_stdout = arguments.command == "repair" and getattr(arguments, "output", None) == "-"
        json_on_stdout = arguments.json and not video_on_stdout
        with _printing_to_stderr() if json_on_stdout else contextlib.nullcontext():
            document, text = arguments.run(arguments)
    except (InputError, OSError) as error:
        if _DEBUG in argv:
            _print_whole_traceback(error)
        print("listdec: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return _EXIT_BAD_INPUT
    except KeyboardInterrupt:
        print("listdec: stopped", file=sys.stderr)
        return _EXIT_INTERRUPTED
    result = json.dumps(document, allow_nan=False) if arguments.json else text
    try:
        print(result, file=sys.stderr if video_on_stdout else sys.stdout, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants. Python must not flush the rest at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _print_whole_traceback(error: BaseException) -> None:
    """Prints an error with all that led to it, which its one-line message leaves out on purpose."""
    earlier: BaseException | None = error
    while earlier:
        earlier.__suppress_context__ = False
        earlier = earlier.__cause__ or earlier.__context__
    traceback.print_exception(error)


def _parse(words: list[str]) -> argparse.Namespace:
    """Parses a command line. The result has the command's `run` function, its flags, and `overrides`."""
    lacks_a_command = bool(words) and words[0].startswith("-") and words[0] not in _TOP_LEVEL_FLAGS
    if lacks_a_command:
        words = ["run", *words]
    overrides, words = _split_off_overrides(words)
    parser = _make_parser(chosen=words[0] if words else None)
    arguments = parser.parse_args(words, argparse.Namespace(overrides=overrides))
    if overrides and "config" not in arguments:
        raise InputError(f"{arguments.command} takes no --config.KEY=VALUE")
    return arguments


def _split_off_overrides(words: list[str]) -> tuple[dict[str, str], list[str]]:
    """Separates `--config.KEY=VALUE` and `--config.KEY VALUE` from the words that argparse can parse."""
    overrides = {}
    others = []
    remaining = list(words)
    while remaining:
        word = remaining.pop(0)
        if word.startswith(_OVERRIDE_PREFIX):
            key, equals, value = word.removeprefix(_OVERRIDE_PREFIX).partition("=")
            if not equals:
                # The value of data.beam is itself a flag.
                has_value = remaining and (key == "data.beam" or not remaining[0].startswith("--"))
                value = remaining.pop(0) if has_value else "true"
            overrides[key] = value
        else:
            others.append(word)
    return overrides, others


class _Parser(argparse.ArgumentParser):
    """Raises an `InputError` for a bad flag, where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _make_parser(chosen: str | None) -> argparse.ArgumentParser:
    """Makes a parser that lists every command, but imports the module of the `chosen` one alone."""
    parser = _Parser(
        prog="listdec",
        description="Video list decoding with a no-reference quality model.",
        epilog="Without a command, `listdec --config=quickstart` is `listdec run --config=quickstart`.",
    )
    parser.add_argument("--version", action="version", version=f"listdec {listdec_jax.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (module_name, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"listdec_jax.commands.{module_name}")
            module.add_flags(command)
            command.add_argument("--json", action="store_true", help="print one JSON document")
            command.add_argument(_DEBUG, action="store_true", help="print an error's whole traceback")
            command.set_defaults(run=module.run)
    return parser


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Sends to standard error whatever Python, C or a child process prints, to keep the JSON clean."""
    sys.stdout.flush()
    standard_output = os.dup(_STDOUT_FD)
    os.dup2(_STDERR_FD, _STDOUT_FD)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)  # C's `printf` has a buffer of its own
        os.dup2(standard_output, _STDOUT_FD)
        os.close(standard_output)


def _speed_up_the_start() -> None:
    """Changes settings of the whole process, which only a program of its own may do."""
    from listdec_jax.compilation import cache

    cache.turn_on()
    # Importing JAX makes many objects and no garbage. Python would search them all again and again,
    # and once more as it exits.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


if __name__ == "__main__":
    sys.exit(main())
