"""The lost-block map and channel distortion, from decoded pixels alone (Valenzise et al.)."""
