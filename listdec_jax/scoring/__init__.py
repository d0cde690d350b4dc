"""Scorers, which take a list of candidate frames and give each a score. Higher is better.

    base.py       `Scorer`, the interface
    load.py       `load_scorer`, which finds a scorer by name, folder or function

    windows.py    the mean of a window network (the CNN or MANIQA) over a frame
    sampled.py    the same choice, from a sample of the windows
    grid.py       the windows of a frame, for those two
    tiles.py      a frame network, such as the compact net, run in tiles
    pairwise.py   the default scorer and the referee: a tournament of pairwise comparisons
    batching.py   runs the networks of all four in batches, over all local devices

    classic.py    NIQE, PIQE and BRISQUE
    adapters.py   a user's function, and the channel monitor, as scorers
    baselines.py  the first candidate, and a random one

To add a scorer, subclass `Scorer` and write its `_maps`; baselines.py has the shortest examples. Then give
it a name in `_WITHOUT_WEIGHTS`, in load.py. A new network needs no new scorer: its `input_kind` selects
one of those above (see models/__init__.py).
"""
