"""Holds the dataset in which one example is one candidate list.

hevc_candidate_lists.py declares the features, examples.py fills them, and README.md describes them.
"""
