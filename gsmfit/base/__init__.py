"""What every layer may use: array aliases, errors, compilation and threads."""
