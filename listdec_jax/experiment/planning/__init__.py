"""Finds what a job needs of an accelerator, with one or without.

measure.py   `measure`, which runs the job's real steps on the devices at hand
estimate.py  `estimate`, which gives the time of training and evaluation from their arithmetic
compiler.py  `plan`, which also compiles the job for a TPU or a GPU and reports its memory
steps.py     the job's own training and scoring steps, with shapes in place of data
flops.py     counts the arithmetic of such a step
chips.py     each accelerator's speed and memory
targets.py   what the compiler needs to know of each `--target`
"""
