"""Formula text to specifications of terms. Nothing here sees data."""
