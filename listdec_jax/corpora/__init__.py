"""Provides the corpora that users ask for by name, such as "corpus:open". Nothing here imports JAX.

  catalogue  lists each corpus's clips, from the tables open.csv and xiph.csv
  cache      gets those clips into the user's cache, from the network or from a folder
  manifest   the benchmark's lists, as places and flips in the clips of corpus:open
  transfer   fetches one file over HTTP, with retries and resumption

To add a clip, add a row to its corpus's table; this changes the datasets that are named after that corpus.
To add a corpus, write NAME.csv with the columns of open.csv, and add its name to `catalogue.CORPORA`.
"""
