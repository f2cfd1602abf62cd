"""Numba plumbing: how kernels are compiled and cached, and the vector type they compute with."""

from sweep.compiled.decorators import inlined, kernel

__all__ = ["inlined", "kernel"]
