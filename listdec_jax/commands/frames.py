"""The flags that name a built `hevc_corrupted_frames`, or say how to build one."""

from argparse import ArgumentParser, Namespace

from listdec_jax.commands import flags
from listdec_jax.errors import InputError


def add_flags(parser: ArgumentParser, workdir: str) -> None:
    add = parser.add_argument
    data = parser.add_mutually_exclusive_group()
    data.add_argument(
        "--sources",
        default="",
        metavar="CLIPS",
        help="to build from: a folder of clips, images or lists, or corpus:NAME (default: the samples)",
    )
    data.add_argument("--dataset", metavar="DIR", help="a built one, such as .../intra_qp37/1.1.0")
    add("--set", default="intra_qp37", help="to build: intra_qpQP or inter_qpQP (default: intra_qp37)")
    add("--crop", default="", metavar="WIDTHxHEIGHT", help="to build: keeps at most that much of a frame")
    add("--centre", action="store_true", help="to build: crops the centre, and not the top left")
    add("--frames", type=int, default=1, metavar="N", help="to build: frames of each clip (default: 1)")
    add("--workdir", default=workdir, help=f"default: {workdir}")
    flags.add_skip(parser)
    flags.add_raw_format(parser)


def dataset_of(arguments: Namespace, split: str) -> str:
    """Returns the dataset's folder, after building that split, or "all", in the workdir if need be."""
    from listdec_jax.experiment.iqa import build_frames
    from tfds_builders.settings import SPLITS, Settings

    if arguments.frames < 1:
        raise InputError(f"--frames must be 1 or more, not {arguments.frames}")
    settings = Settings(
        size=arguments.size,
        pixel_format=arguments.pixel_format,
        crop=arguments.crop,
        centre=arguments.centre,
        lists_per_clip=arguments.frames,
        splits=SPLITS if split == "all" else (split,),
        skip=arguments.skip,
    )
    return arguments.dataset or build_frames(arguments.sources, arguments.set, settings, arguments.workdir)
