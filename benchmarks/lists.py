"""The paper's lists: made from any video, or those of `--config=paper_protocol`."""

import itertools
from collections.abc import Iterator

import numpy as np
from etils import epath

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import PAPER_POSITIONS, bits_at, flip
from listdec_jax.data.lists import CandidateList
from listdec_jax.evaluation.metrics import choose
from listdec_jax.experiment.datasets import evaluation_datasets
from listdec_jax.video.clip import Clip
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode

PAPER_SHAPE = 1024, 1920


def paper_list(clip: Clip, index: int, qp: int = 37) -> list[bytes]:
    """Makes eleven 1920x1024 streams that differ in picture `index`; the first is intact."""
    frames = (resize(frame, 1080, 1920).crop(0, 0, *PAPER_SHAPE) for frame in clip.frames())
    *earlier, packet = itertools.chain(*encode(itertools.islice(frames, index + 1), qp))
    packets = [packet, *(flip(packet, [bit]) for bit in bits_at(packet, PAPER_POSITIONS))]
    return [annexb.join([*earlier, packet]) for packet in packets]


def protocol_lists(workdir: str, split: str = "test") -> Iterator[CandidateList]:
    """Yields the protocol's intra and then its inter lists, which are built in `workdir` if need be."""
    config = ld.load_config("paper_protocol", {"data.test.also": "", "eval.split": split})
    for dataset in evaluation_datasets(config, epath.Path(workdir).absolute()):
        lists = dataset.lists(split)
        yield from (lists[index] for index in range(len(lists)))


def frames_of(candidate_list: CandidateList) -> list[ld.Frame]:
    return [candidate_list.frame(member) for member in candidate_list.decodable]


def chooses_intact(candidate_list: CandidateList, scores: np.ndarray) -> bool:
    """Tells whether these scores of `frames_of(candidate_list)` choose the intact frame."""
    is_intact = candidate_list.column("equals_intact", True)[candidate_list.decodable]
    psnr = candidate_list.column("psnr")[candidate_list.decodable]
    return bool(is_intact[choose(scores, is_intact, psnr)])


def is_full_size(candidate_list: CandidateList) -> bool:
    return candidate_list.frame(0).shape == PAPER_SHAPE
