"""The losses, the pmap loop and its checkpoints."""
