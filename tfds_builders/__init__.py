"""Builds TFDS datasets of video damaged by bit errors. Importing this package registers them.

The datasets, each a folder with its card, its features and its test:
  hevc_candidate_lists   one example is an intact frame with its wrong candidates
  hevc_corrupted_frames  one example is one RGB frame with its labels
  listdec_benchmark      the fixed lists of `listdec benchmark`

What decides a dataset's content:
  codings        the TFDS configs, such as `inter_qp37`
  settings       `Settings`, the options beside the config
  sources        finds the clips, and divides them into splits
  decoded        finds and reads lists that the user has decoded, which take the clips' place
  copies         shrinks their first frames, so that copies of one clip stay in one split
  split_folders  tells a split's folder by its name
  recipe         records all of that, so that a stale build is never reused
  legacy         knows how earlier releases read, hashed and split the clips

From a clip to its examples:
  simulate       encodes the clip, and makes a candidate list for each chosen picture
  bitstreams     holds a user's own bitstream against its original
  damage         the ways of damaging a packet
  user_damage    fingerprints a user's own way, and carries it to the workers
  features       the origin, planes and labels that the datasets share

Running a build, and reading it:
  base           the builder that the datasets extend
  parallel       generates examples on all cores, and resumes
  tfds_settings  overrides TFDS's private globals during a build
  tf_data        lets `tfds.load` read an ArrayRecord build

To add a way of damaging packets, add it to `damage.DAMAGE`, and its name to `config.defaults.FLIP_MODES`.
To add a dataset, copy the folder hevc_corrupted_frames, and import its builder here.

A dataset's name and version fix its content, so keep the order of the random draws as it is.
"""

from listdec_jax.data import checked_tfds  # noqa: F401 (before any builder imports TFDS)
from tfds_builders.hevc_candidate_lists.hevc_candidate_lists import HevcCandidateLists
from tfds_builders.hevc_corrupted_frames.hevc_corrupted_frames import HevcCorruptedFrames
from tfds_builders.listdec_benchmark.listdec_benchmark import ListdecBenchmark
from tfds_builders.settings import Settings

__all__ = ["HevcCandidateLists", "HevcCorruptedFrames", "ListdecBenchmark", "Settings"]
