"""The answers of a model of times to an event."""
