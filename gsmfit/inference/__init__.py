"""Degrees of freedom, tests, intervals, the cAIC and draws, from a fitted posterior."""
