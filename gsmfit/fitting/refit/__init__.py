"""Fits that begin from a finished one."""
