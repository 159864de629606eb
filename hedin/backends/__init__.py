"""Threads, BLAS, progress and storage."""
