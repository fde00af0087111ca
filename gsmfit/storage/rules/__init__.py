"""How the parts of a saved model must fit each other, once the schema has checked their types.

Each function yields the keys that a rule concerns, and whether it holds. A rule may rely on those
before it, and on those of the parts within. Compiled loops check no index, so these rules must.
"""
