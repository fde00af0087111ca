"""Parameters to log-likelihood and gradient, one family to a file."""
