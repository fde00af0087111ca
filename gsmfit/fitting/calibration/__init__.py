"""The settings of a family with a loss and no likelihood, from the residuals of earlier fits."""
