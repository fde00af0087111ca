"""What people read of a fit: summaries, checks, comparisons and figures."""
