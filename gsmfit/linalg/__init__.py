"""Structured symmetric matrices, their factorizations and low-rank updates."""
