"""Fits the monitor to a decoder, and measures its accuracy. `listdec calibrate` runs these in order:

    simulate   encodes videos, drops slices, and writes the results as cases
    cases      stores a case, and reads it back as each frame's features beside the truth
    fit        fits a preset to cases
    evaluate   compares a preset's estimates with the truth, and cross-validates a fit

A new kind of training stream goes into `simulate`, and a new measure of accuracy into `evaluate.summarise`.
"""
