"""Saved models: one file of JSON and arrays, whose reading runs no code."""
