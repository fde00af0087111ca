"""A family composed with a design: value, gradient and curvature in the coefficients."""
