"""TFDS datasets of video damaged by bit errors. Importing this package registers them."""

from tfds_builders.hevc_candidate_lists.hevc_candidate_lists import HevcCandidateLists
from tfds_builders.hevc_corrupted_frames.hevc_corrupted_frames import HevcCorruptedFrames
from tfds_builders.settings import Settings

__all__ = ["HevcCandidateLists", "HevcCorruptedFrames", "Settings"]
