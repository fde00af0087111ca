"""Families that are made from others."""
