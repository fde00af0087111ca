"""The model matrix, held by its rows' non-zero values, and the penalty's algebra."""
