"""A parser for Baseline H.264 slices, which checks their syntax one codeword at a time.

It is built of `codebooks.Step`s, and reconstructs no motion vectors or coefficients. From the top down:

    slices       the entry points, the NAL unit header and the slice header
    macroblocks  slice data and the macroblock layer
    residual     CAVLC residual blocks
    tables       CAVLC's code tables
    parameters   what slices need from the parameter sets

`parameters` refuses the coding tools that the parser lacks. To add a tool, lift its refusal there, and read
its syntax elements in the module of their layer. Section and table numbers are those of ITU-T H.264.
"""
