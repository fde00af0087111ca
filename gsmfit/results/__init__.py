"""The object that users hold, and the tables, predictions and files that it gives."""
