"""The mode, the curvature there, the smoothing parameter update, and the loop that joins them."""
