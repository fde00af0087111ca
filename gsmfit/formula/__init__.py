"""Formula text to term specifications, and data to checked columns."""
