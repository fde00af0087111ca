"""Ĥ₊, which stands for H in the update of λ: section 3 of the paper."""
