"""A capture's frames, with the video that they are read for."""

import collections
import contextlib
from collections.abc import Iterator, Sequence

from listdec_jax.errors import InputError
from listdec_jax.link.links import LinkFrame, link_frame
from listdec_jax.link.pcap import Capture
from listdec_jax.link.sdp import Format
from listdec_jax.repair.demux.classify import sort_frame
from listdec_jax.repair.demux.streams import Survey
from listdec_jax.repair.demux.video_stream import Video
from listdec_jax.repair.settings import RepairSettings

_BACKLOG = 16384  # frames of a live capture that wait for their stream to be recognised
_PICTURES_TO_RESTART = 8  # of a new stream, with none of the old one between them


class Intake:
    """A file is read twice, first to survey it. A live capture is surveyed as it comes."""

    def __init__(self, capture: Capture, formats: Sequence[Format], settings: RepairSettings) -> None:
        self.capture, self._settings, self._survey = capture, settings, Survey(formats)
        self._surveyed = self._frames(surveying=True)
        self._backlog: collections.deque[LinkFrame] = collections.deque(maxlen=_BACKLOG)
        self.frame_count = 0
        self.video = self._find_video()

    def __iter__(self) -> Iterator[LinkFrame]:
        return self._live() if self.capture.is_live else self._frames(surveying=False)

    def _frames(self, surveying: bool) -> Iterator[LinkFrame]:
        for number, captured in enumerate(self.capture, 1):
            frame, self.frame_count = link_frame(number, captured), number
            if surveying and frame:
                self._survey.add(frame)
            elif surveying:
                self._survey.refused[f"link type {captured.link_type}"] += 1
            if frame:
                yield frame

    def _find_video(self) -> Video:
        for frame in self._surveyed:
            if self.capture.is_live:
                self._backlog.append(frame)
                with contextlib.suppress(InputError):
                    video = Video(self._survey, self._settings, self.capture.path)
                    if video.has_sets and video.streams[0].counts["times"] > 2:
                        return video
        try:
            return Video(self._survey, self._settings, self.capture.path)
        except InputError as error:
            raise InputError(f"{error} (it is cut off)" if self.capture.cut_off else str(error)) from None

    def _live(self) -> Iterator[LinkFrame]:
        """Other frames wait until the video goes on, since they may be its sender's after a restart."""
        yield from self._drained()
        for frame in self._surveyed:
            self._backlog.append(frame)
            if sort_frame(frame, self.video).kind == "other_traffic":
                self.video.follow_restarts(_PICTURES_TO_RESTART)
            else:
                yield from self._drained()
        self.video.follow_restarts()
        yield from self._drained()

    def _drained(self) -> Iterator[LinkFrame]:
        while self._backlog:
            yield self._backlog.popleft()
