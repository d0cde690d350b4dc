"""Comparing evaluated runs, as a paper's table does.

methods  Merges runs into methods, and compares those that were tested on the same lists.
output   The comparison as Markdown, CSV, LaTeX and a plot.
"""
