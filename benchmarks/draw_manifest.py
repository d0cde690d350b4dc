"""Draws the lists of `listdec benchmark`, and writes its manifest. Only a new version needs this.

    python -m benchmarks.draw_manifest [CONFIG ...]        # such as survivors_validation; by default all

docs/benchmark.md describes the tracks. For the receiver's it also counts how often such a list is met.
"""

import collections
import dataclasses
import itertools
import sys
import zlib
from collections.abc import Iterator

import joblib
import numpy as np

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.candidates import flips
from listdec_jax.candidates.checksum import ChecksumFilter
from listdec_jax.config.defaults import PAPER_CROP, PAPER_STARTS
from listdec_jax.corpora import manifest
from listdec_jax.corpora.manifest import Entry, Stream
from listdec_jax.decoding.decoder import Decoder
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.link import payloads, rtp, udp
from listdec_jax.link.links import LINKS
from listdec_jax.output.progress import progress
from listdec_jax.repair.settings import RepairSettings
from listdec_jax.storage import files
from listdec_jax.video.clip import Clip
from listdec_jax.video.frame import Frame, parse_size
from tfds_builders.damage import Target
from tfds_builders.listdec_benchmark.replay import Replayed, coded, cut_videos, replay, target_in
from tfds_builders.simulate import IDR_THEN_P
from tfds_builders.sources import find_clips

_QPS = range(27, 38)
_SAMPLE_FRAMES = 60  # later frames of a sample shot belong to other shots, which are trained on

_VIEW = 128
_PAIRS = {"test": 40, "validation": 40, "sample": 8}  # for each clip, codec and type of frame
_LATEST_P = 3  # the number of the last P picture that may be damaged
_SPARE_VIEWS = 4  # times as many views are drawn as are wanted, since some have no survivor
_TRIES = 400  # of one view

_BIT_ERROR_RATE = 1e-4
_PAYLOAD_BYTES = 1460  # what an MTU of 1500 leaves
_SLICING = {"h264": "slice-max-size=1400", "hevc": ""}  # x265 has no such limit, so its slices are fragmented
_DAMAGED_PICTURES = 5
_FOLLOWING = 5
# For each clip and codec: the streams, and the damaged packets of a stream on each link. HEVC is dear to
# validate, and hardly ever gives a list.
_STREAMS = {"h264": 4, "hevc": 1}
_DAMAGED_PACKETS = {"h264": {"ble": 10, "crc16": 10, "crc8": 24}, "hevc": {"ble": 4, "crc16": 4, "crc8": 4}}

Counts = collections.Counter[str]


def main(names: list[str]) -> None:
    for split, track in itertools.product(manifest.SOURCES, manifest.TRACKS):
        name = manifest.config_name(track, split)
        if names and name not in names:
            continue
        clips = find_clips(manifest.SOURCES[split], qp=0, seed=0)[manifest.split_of_clips(split)]
        tasks = (joblib.delayed(_draw)(track, split, clip) for clip in clips)
        drawn = list(
            progress(joblib.Parallel(-1, return_as="generator")(tasks), name, "clip", total=len(clips))
        )
        files.write(manifest.FOLDER / f"{name}.csv", manifest.as_csv(e for some, _ in drawn for e in some))
        if counts := sum((counts for _, counts in drawn), Counts()):
            files.write_json(manifest.FOLDER / f"{name}.json", dict(sorted(counts.items())))


def _draw(track: str, split: str, clip: Clip) -> tuple[list[Entry], Counts]:
    """Draws one clip's lists, and completes them from a replay, which is what a build will do."""
    rng = np.random.default_rng([manifest.VERSION, zlib.crc32(f"{track}/{clip.name}".encode())])
    counts = Counts()
    if track == "paper":
        drawn = _paper(clip)
    else:
        frames = sum(
            1 for _ in itertools.islice(clip.frames(), _SAMPLE_FRAMES if split == "sample" else None)
        )
        is_pairs = track == "survivors"
        drawn = (
            _survivors(clip, frames, _PAIRS[split], rng) if is_pairs else _receiver(clip, frames, rng, counts)
        )
    entries = [_completed(replayed) for replayed in replay(clip, list(drawn))]
    if track != "paper":
        assert all(len(entry.passed) == 1 + len(entry.flips) for entry in entries), "a replay differs"
    return entries, counts


def _completed(replayed: Replayed) -> Entry:
    target, members = replayed.target, replayed.members
    pictures = [target.picture_with(member.packet) for member in members]
    passed = validate(target.sandbox, pictures, [*target.before, *target.after]).survivors
    decodable = [number for number, member in enumerate(members) if member.frame]
    # The draws of `evaluation.lists.judge`, so that validation alone chooses as it does in `listdec eval`.
    rng = np.random.default_rng(zlib.crc32(target.packet))
    rng.permutation(decodable)
    luck = rng.random(len(members))
    return dataclasses.replace(
        replayed.entry,
        psnr=tuple(_psnr(member.frame, target.intact) for member in members[1:]),
        passed=tuple(sorted(set(passed) & set(decodable), key=lambda member: -luck[member])),
        digest=replayed.digest,
    )


def _psnr(frame: Frame | None, reference: Frame | None) -> float:
    """Gives the PSNR over all samples of Y, U and V."""
    if not frame or not reference:
        return np.nan
    planes = zip(frame.planes, reference.planes)
    errors = np.concatenate([(ours.astype(np.int32) - theirs).ravel() for ours, theirs in planes])
    return float(10 * np.log10(255**2 / np.mean(errors**2))) if errors.any() else np.inf


def _whole_frames(clip: Clip, start: int, codec: str, qp: int, options: str) -> Stream:
    """Describes the centre crop of the paper's protocol."""
    shape = np.array(next(clip.frames()).shape)
    kept = np.minimum(shape, parse_size(PAPER_CROP, "the crop")[::-1])
    (top, left), (height, width) = ((shape - kept) // 4 * 2).tolist(), (kept // 2 * 2).tolist()
    return Stream(clip.name, start, top, left, height, width, 0, codec, qp, options)


def _paper(clip: Clip) -> Iterator[Entry]:
    stream = _whole_frames(clip, 0, "hevc", 37, IDR_THEN_P["hevc"])
    for number, picture in enumerate(coded(stream, cut_videos(clip, {stream: 2 * PAPER_STARTS})[stream])):
        bits = flips.bits_at(picture[-1], flips.PAPER_POSITIONS)
        yield Entry(stream, number, number % 2 == 0, len(picture) - 1, tuple((bit,) for bit in bits))


def _survivors(clip: Clip, frames: int, count: int, rng: np.random.Generator) -> Iterator[Entry]:
    """Draws views, and from each the first random flip that survives."""
    shape = np.array(next(clip.frames()).shape)

    def view(codec: str, intra: bool) -> tuple[Stream, int]:
        length = 1 if intra else int(rng.integers(2, _LATEST_P + 2))
        halvings = int(rng.integers(min(int(np.log2(shape.min() / _VIEW)), 2) + 1))
        top, left = (rng.integers(shape - _VIEW * 2**halvings + 1) // 2 * 2).tolist()
        start, qp = int(rng.integers(frames - length + 1)), int(rng.choice(_QPS))
        return Stream(clip.name, start, top, left, _VIEW, _VIEW, halvings, codec, qp), length

    kinds = list(itertools.product(("hevc", "h264"), (True, False)))
    views = {kind: dict(view(*kind) for _ in range(_SPARE_VIEWS * count)) for kind in kinds}
    videos = cut_videos(clip, dict.fromkeys(itertools.chain(*views.values()), _LATEST_P + 1))

    def search(sandbox: Sandbox, stream: Stream, number: int) -> Entry | None:
        target = target_in(sandbox, stream, coded(stream, videos[stream][: number + 1]), number)
        bits = flips.random_bits(target.packet, min(_TRIES, 8 * len(target.packet)), rng)
        found = next(target.survivors(flips.flip(target.packet, [bit]) for bit in bits), None)
        return (
            Entry(stream, number, number == 0, len(target.before), ((found.flipped_bit,),)) if found else None
        )

    for (codec, _), lengths in views.items():
        with Sandbox(CODECS[codec]) as sandbox:
            searches = (search(sandbox, stream, length - 1) for stream, length in lengths.items())
            yield from itertools.islice(filter(None, searches), count)


def _receiver(clip: Clip, frames: int, rng: np.random.Generator, counts: Counts) -> Iterator[Entry]:
    """Sends streams over each link, and keeps the lists in which a wrong candidate survives."""
    length = _DAMAGED_PICTURES + _FOLLOWING
    for codec, count in _STREAMS.items():
        starts = rng.integers(frames - length + 1, size=count).tolist()
        qps = rng.choice(_QPS, count, replace=False).tolist()
        streams = [_whole_frames(clip, start, codec, qp, _SLICING[codec]) for start, qp in zip(starts, qps)]
        with Sandbox(CODECS[codec]) as sandbox:
            for stream, video in cut_videos(clip, dict.fromkeys(streams, length)).items():
                pictures = coded(stream, video)
                for link in _DAMAGED_PACKETS[codec]:
                    for number, unit, wrong in _crc_lists(pictures[:_DAMAGED_PICTURES], codec, link, rng):
                        counts[f"{codec} {link}: damaged packets"] += 1
                        if wrong is None:
                            counts[f"{codec} {link}: beyond the search"] += 1
                        elif wrong and (
                            found := _surviving(target_in(sandbox, stream, pictures, number, unit), wrong)
                        ):
                            counts[f"{codec} {link}: lists"] += 1
                            costs = _costs(sandbox, pictures[number:], video[number:], unit, found)
                            yield Entry(stream, number, number == 0, unit, found, cost=costs)


Flips = tuple[tuple[int, ...], ...]


def _crc_lists(
    pictures: list[list[bytes]], codec: str, link_name: str, rng: np.random.Generator
) -> Iterator[tuple[int, int, Flips | None]]:
    """Sends the slices again and again, until enough packets are damaged.

    Yields:
      The picture and the NAL unit of each damaged packet, and the bits in which each wrong candidate differs
      from that unit. A candidate flips as many bits as the channel did, fits the CRC and the UDP checksum,
      and has the right headers. There is None in their place if a receiver would not search so far.
    """
    link, limits = LINKS[link_name], RepairSettings()
    packets = [
        (number, index, payload)
        for number, picture in enumerate(pictures)
        for index, unit in enumerate(picture)
        if CODECS[codec].is_slice(unit)
        for payload in payloads.packetise([unit], CODECS[codec], _PAYLOAD_BYTES)
    ]
    frames = [link.frame(udp.ip_packet(rtp.RtpPacket(0, 0, False, p, 1).to_bytes(), 1)) for *_, p in packets]
    chances = 1 - (1 - _BIT_ERROR_RATE) ** (8 * np.array(list(map(len, frames))))
    for hit in rng.choice(len(packets), _DAMAGED_PACKETS[codec][link_name], p=chances / chances.sum()):
        (number, index, payload), sent = packets[hit], frames[hit]
        weights = (rng.binomial(8 * len(sent), _BIT_ERROR_RATE) for _ in itertools.count())
        weight = int(next(filter(None, weights)))
        errors = set(flips.random_bits(sent, weight, rng))
        received = flips.flip(sent, errors)
        end = len(sent) - link.crc.size
        layout = udp.Layout.of(sent, 0)
        assert layout
        checksum = ChecksumFilter(received, layout, end)
        if (
            weight > limits.max_errors
            or checksum.count(weight) * link.crc.chance_of_a_fit > limits.max_candidates
        ):
            yield number, index, None
            continue
        syndromes = link.crc.bit_syndromes(len(sent)), link.crc.syndrome(received)
        patterns = [row for batch in checksum.patterns(*syndromes, weight) for row in batch.tolist()]
        assert errors in map(set, patterns), "the list lacks the packet that was sent"

        unit = pictures[number][index]
        body = payload if payload == unit else payload[CODECS[codec].header_size + 1 :]
        first, shift = 8 * (end - len(body)), 8 * unit.index(body)
        left = [sorted(errors ^ set(pattern)) for pattern in patterns]
        in_body = [bits for bits in left if bits and first <= bits[0] and bits[-1] < 8 * end]
        yield number, index, tuple(tuple(bit - first + shift for bit in bits) for bits in in_body)


def _surviving(target: Target, wrong: Flips) -> Flips:
    by_packet = {flips.flip(target.packet, bits): bits for bits in wrong}
    return tuple(by_packet[candidate.packet] for candidate in target.survivors(by_packet))


def _costs(
    sandbox: Sandbox, pictures: list[list[bytes]], video: list[Frame], unit: int, wrong: Flips
) -> tuple[float, ...]:
    """Gives the mean PSNR that each candidate loses, over its own frame and those that follow."""
    picture, *following = pictures[: 1 + _FOLLOWING]
    versions = [
        [*picture[:unit], flips.flip(picture[unit], bits), *picture[unit + 1 :]] for bits in ((), *wrong)
    ]
    decoded = sandbox.trials(_decode_on, [([version, *following],) for version in versions])
    intact, *others = (np.mean(list(map(_psnr, frames or [None], video))) for frames in decoded)
    return tuple(float(intact - other) for other in others)


def _decode_on(decoder: Decoder, pictures: list[list[bytes]]) -> list[Frame | None]:
    frames = []
    for picture in pictures:
        decoder.feed(picture)
        frames.append(decoder.shown(decoder._held[-1]))  # with no B pictures, each comes out at once
    return frames


if __name__ == "__main__":
    from benchmarks import draw_manifest  # under its own name, by which the sandbox finds `_decode_on`

    draw_manifest.main(sys.argv[1:])
