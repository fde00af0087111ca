"""Warnings and notes on a finished fit: about its convergence, and about its estimates."""
