"""The local models of the log-likelihood on which the loop can run."""
