"""What the paper's loop lacks and hard fits need. Each is here because some fits fail without it.

`steps` limits and mixes the steps of λ. `progress` says when to give up shortcuts, and when to
stop.
"""
