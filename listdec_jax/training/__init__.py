"""The input pipeline, the losses, the pmap loop and its checkpoints."""
