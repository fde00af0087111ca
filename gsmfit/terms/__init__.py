"""Covariates to bases and penalties, and the terms of all predictors to one structure."""
