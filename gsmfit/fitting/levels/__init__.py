"""The fit in which the levels of the finest grouping are integrated out by quadrature."""
