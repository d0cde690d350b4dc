"""Fitting the monitor to a decoder, and measuring it against the truth."""
