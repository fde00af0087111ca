"""Larger bases for the plain smooths whose residuals show a lack of fit."""
