"""Tables to figures. Matplotlib is imported only when something is drawn."""
