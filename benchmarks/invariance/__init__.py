"""What must not matter, crossed with every family, kind of term and method of `Results`."""
