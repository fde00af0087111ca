"""Models of real data, timed beside the R package that a user would pick for each."""
