"""TFDS datasets of video damaged by bit errors. Importing this package registers them."""

from tfds_builders.hevc_candidate_lists.builder import HevcCandidateLists
from tfds_builders.settings import Settings

__all__ = ["HevcCandidateLists", "Settings"]
