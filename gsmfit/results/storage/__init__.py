"""Saved models: one file of JSON and arrays, whose reading runs no code."""

from gsmfit.results.storage.model import load, save

__all__ = ["load", "save"]
