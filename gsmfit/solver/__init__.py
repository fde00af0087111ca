"""The algorithm of Krause, Borst and van Rij. Equations, sections and appendices are the paper's.

    the outer loop (section 2.1)                     loop.run
    1. β̂ for the present λ (appendix C)              approximation.mode, by optimizers
    2. Ĥ₊ there                                      hessian.curvature.HessianBuilder
         the secant pairs (5, 6, appendix C)         hessian.pairs
         exact columns, their complement (13 to 16)  hessian.schur
         SR1 and Σ₊ (7 to 10, 17, 21, appendix B)    hessian.sr1
         the implicit inverse (11, 12, 18 to 20)     linalg.lowrank.WoodburyFactor
    3. the update of λ (4)                           efs.efs_step, on a surrogate.Surrogate
    the marginal likelihood (3)                      state.examine, state.log_volume

The rest is not in the paper.

    proposal, hyperparameters   Eq. (4) is iterated on the surrogate, with the other constants.
    trust_region, criterion     A step is limited, and accepted on the bounded marginal likelihood.
    termination                 A run ends with a reason.
    approximation               The local model may also be averaged, or constrained.
    multistart                  Several runs are made. `multistart.plans` lists them in order.

    sp            the smoothing parameters λ; `s_lambda` is S_λ, which is mostly diagonal
    coupled       of a λ whose penalty is not diagonal; it may have correlations beside it in `sp`
    V             (Ĥ₊ + S_λ)⁻¹, the posterior covariance of β
    constants θ   parameters of the family that have no formula; x is β followed by θ
    dispersion φ  a constant that divides the Hessian in β, such as a Gaussian variance
    nuisance      the other constants
    natural unit  the change in a predictor or constant that bends one row's likelihood by about ½
    decrement     Newton's: the squared distance from the mode, in standard errors
    edf           effective degrees of freedom
    design start  XᵀW₀X with a positive weight for each row, which SR1 can start from in place of γI
    site          the quadratic that stands for one row's log-likelihood
    bound         an averaged fit's estimate of the marginal log-likelihood
    bordered      of a Hessian that has only a dense corner, its strips, and one block to a level
    groups        the levels of large random terms, whose blocks keep a matrix sparse
"""
