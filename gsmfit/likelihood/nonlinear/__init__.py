"""A first predictor that is a curve in named predictors: its derivatives and its start."""
