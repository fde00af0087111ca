"""The full likelihood of a log hazard that changes in time."""
