"""The demuxer, which reads a capture's link frames and finds the video stream among them."""

import collections
import contextlib
from collections.abc import Iterator, Sequence

from listdec_jax.errors import InputError
from listdec_jax.link import links
from listdec_jax.link.links import LinkFrame
from listdec_jax.link.pcap import Capture
from listdec_jax.link.sdp import Format
from listdec_jax.repair.demux.classify import classify
from listdec_jax.repair.demux.streams import StreamProbe
from listdec_jax.repair.demux.video_stream import VideoStream
from listdec_jax.repair.settings import RepairSettings

# A live capture cannot be read twice, so its link frames wait until their stream is recognised.
_MAX_BACKLOG = 16384  # link frames
_PICTURES_TO_START = 3  # fewer say too little about a stream
_PICTURES_TO_RESTART = 9  # of a new stream, with none of the old one between them


class Demuxer:
    """Finds the video stream when it is made, and then iterates over all the capture's link frames.

    A file is read twice, first to probe its streams. A live capture is probed as it comes.
    """

    def __init__(self, capture: Capture, formats: Sequence[Format], settings: RepairSettings) -> None:
        self.capture = capture
        self.link_frame_count = 0
        self._settings = settings
        self._probe = StreamProbe(formats)
        self._first_pass = self._read(probing=True)
        self._backlog: collections.deque[LinkFrame] = collections.deque(maxlen=_MAX_BACKLOG)
        self.video = self._find_video()

    def __iter__(self) -> Iterator[LinkFrame]:
        return self._read_live() if self.capture.is_live else self._read(probing=False)

    def _read(self, probing: bool) -> Iterator[LinkFrame]:
        """Yields the link frames of the link types that are supported."""
        for number, captured in enumerate(self.capture, 1):
            link_frame = links.link_frame(number, captured)
            self.link_frame_count = number
            if link_frame:
                if probing:
                    self._probe.add(link_frame)
                yield link_frame
            elif probing:
                self._probe.unsupported[f"link type {captured.link_type}"] += 1

    def _find_video(self) -> VideoStream:
        """Probes a file to its end, or a live capture until a video can be decoded from it."""
        for link_frame in self._first_pass:
            if not self.capture.is_live:
                continue
            self._backlog.append(link_frame)
            with contextlib.suppress(InputError):
                video = VideoStream(self._probe, self._settings, self.capture.path)
                if video.has_parameter_sets and video.streams[0].counts["timestamps"] >= _PICTURES_TO_START:
                    return video
        try:
            return VideoStream(self._probe, self._settings, self.capture.path)
        except InputError as error:
            raise InputError(f"{error} (it is cut off)" if self.capture.cut_off else str(error)) from None

    def _read_live(self) -> Iterator[LinkFrame]:
        """Yields link frames as they come.

        Other traffic waits until the video goes on, since it may be the same sender's after a restart.
        """
        yield from self._drain_backlog()
        for link_frame in self._first_pass:
            self._backlog.append(link_frame)
            if classify(link_frame, self.video).kind == "other_traffic":
                self.video.follow_restarts(_PICTURES_TO_RESTART)
            else:
                yield from self._drain_backlog()
        self.video.follow_restarts()
        yield from self._drain_backlog()

    def _drain_backlog(self) -> Iterator[LinkFrame]:
        while self._backlog:
            yield self._backlog.popleft()
