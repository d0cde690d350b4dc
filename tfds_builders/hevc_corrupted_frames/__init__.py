"""Holds the dataset in which one example is one decoded frame with its labels.

hevc_corrupted_frames.py declares the features, examples.py fills them, and README.md describes them.
"""
