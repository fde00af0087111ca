"""From rows to predictors, to parameters, to the distribution of the response."""
