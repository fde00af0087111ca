"""The posterior of the smoothing parameters, variances and correlations, on the quadratic model.

`posterior.HyperPosterior` is its one door. Its curvature gives the corrected covariance, the cAIC
and Satterthwaite's degrees of freedom. Its criterion gives profiles, and weighted nodes.
"""
