"""Tables to checked columns, and expressions to the values that they give on those."""
