"""Pure JAX functions on pixels and scores, with no weights and no state.

    colour      YUV to RGB, and the discriminant colour texture transformation (DCTT) of lost pixels
    fidelity    PSNR and SSIM against a reference, for each patch, and the labels made from them
    npfa        neighbourhood-based patch fidelity aggregation (NPFA): patch scores to super-patch scores
    rcpl        the ranking-constrained penalty loss (RCPL)
    normalise   the contrast normalisations in front of the CNN
    patches     where patches and windows start, and sums and means over them
    symmetries  data augmentation that keeps the codec's block grid
    motion      block motion search, for the channel monitor

A shape that starts with "..." takes any leading batch axes. Add a function here if it is an equation on
arrays; a layer with weights belongs in `listdec_jax.models`.

"Zhang et al. 2024" is "Robust Video List Decoding in Error-Prone Transmission Systems Using a Deep Learning
Approach", IEEE Access 12. docs/method.md names the other papers.
"""
