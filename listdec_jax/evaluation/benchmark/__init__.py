"""Judging scorers on the fixed benchmark. `experiment/benchmark.py` builds its lists, and calls these.

leads    Scores a track, and reads the scores that come with the package, in stored/.
tracks   The tests of each track, and what a row of scores gets in them.
output   The comparison, with an overview and the figures by group.
"""
