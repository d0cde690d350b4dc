"""Holds the fixed lists of `listdec benchmark`.

listdec_benchmark.py declares the features, replay.py makes the lists from the manifest, examples.py fills
the features, and README.md describes them.
"""
