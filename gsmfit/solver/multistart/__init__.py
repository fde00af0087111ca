"""Several runs of the loop, and the choice between them. `plans.py` lists all that is tried."""
