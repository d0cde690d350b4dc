"""Compiling a step: how, and how to avoid doing it twice. Importing it loads no JAX.

steps   The compiler's options, and a step that says when it is being compiled.
cache   Keeps compiled steps in the user's cache.
"""
