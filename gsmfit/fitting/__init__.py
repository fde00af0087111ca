"""The steps from a model and its data to the record of a fit."""
