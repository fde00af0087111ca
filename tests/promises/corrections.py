"""The released answers that were wrong, and which the pins therefore leave out.

`docs/upgrading.md` gives the reason for each, in the row that begins with its `title`. The right
values have tests of their own.
"""

from dataclasses import dataclass

FIT = "the fit itself"  # in place of a question, where a refit no longer gives the released model


@dataclass(frozen=True)
class Correction:
    """`cases` are named as `release/case`. With `columns`, the rest of each answer stays pinned.

    If it `needs_refit`, the released file lacks something that the right errors take into account.
    """

    title: str
    cases: tuple[str, ...]
    questions: tuple[str, ...]
    columns: tuple[str, ...] | None = None
    needs_refit: bool = False


def _of(release, names):
    return tuple(f"{release}/{name}" for name in names.split())


ENDS = "lower", "upper"
OF_THE_MEAN = "predict confidence", "predict unconditional", "predict average"
OF_TERMS = "predict terms", "effect", "effect derivative", "effect unconditional", "difference"
CORRECTIONS = [
    Correction(
        "Intervals with an estimated dispersion",
        _of("a1aa021", "gaussian ordinary by levels crossed tensors surface tweedie")
        + _of(
            "8132d6e",
            "gaussian by tweedie grown as_mgcv splines shrinking b_splines kernels sphere "
            "adaptive products by_margin sums penalized map shape slopes process_uneven "
            "serial serial_uneven serial_given quasi_poisson quasi_binomial",
        ),
        (*OF_THE_MEAN, *OF_TERMS, "random_effects", "derived"),
        ENDS,
    ),
    Correction(
        "The interval of a mean", _of("8132d6e", "lognormal truncated streams"), OF_THE_MEAN, ENDS
    ),
    Correction(
        "Prediction intervals",
        (*_of("a1aa021", "tensors surface tweedie scaled_t"), "8132d6e/tweedie"),
        ("predict prediction",),
        ENDS,
    ),
    Correction(
        "Trials of `cbind(yes, no)`",
        ("a1aa021/trials", *_of("8132d6e", "trials beta_binomial")),
        ("predict prediction", "simulate", "quantiles"),
    ),
    Correction("Trials of `cbind(yes, no)`", ("8132d6e/trials",), ("contrast slope",)),
    Correction(
        "Angles", ("8132d6e/angles",), ("predict prediction", "residuals", "residuals deviance")
    ),
    Correction(
        "Working residuals",
        _of(
            "a1aa021",
            "zero_inflated ordered multinomial multivariate cox cox_levels scipy own_family "
            "own_joint hmm hmm_series hsmm",
        )
        + _of(
            "8132d6e",
            "ordered multinomial multivariate cox own_family hmm_series lognormal weibull "
            "box_cox box_cox_t maxima excesses skewed quantile quantile_given inflated "
            "hurdle truncated censored lifetimes streams",
        ),
        ("residuals working",),
    ),
    Correction(
        "The test of a random smooth",
        _of("a1aa021", "levels negative_binomial cox_levels"),
        ("summary smooth",),
        ("ref_df", "statistic", "p_value"),
    ),
    Correction(
        "The interval of a small variance",
        _of("a1aa021", "levels select negative_binomial cox_levels"),
        ("variance_components",),
        ENDS,
    ),
    Correction(
        "`unconditional=True`",
        _of("8132d6e", "trials averaged b_splines adaptive products slopes process process_uneven"),
        ("effect unconditional", "predict unconditional"),
        ("se", *ENDS),
    ),
    Correction("Clustered bands under a shape", ("8132d6e/shape",), ("effect clustered",), ENDS),
    Correction(
        "Clustered errors of levels",
        _of("8132d6e", "process process_uneven"),
        ("vcov clustered", "effect clustered"),
    ),
    Correction(
        "`contrast` of a Cox model", ("8132d6e/cox",), ("contrast slope", "contrast levels")
    ),
    Correction(
        '`random="average"` with `ar1`',
        ("8132d6e/process",),
        ("predict average",),
        needs_refit=True,
    ),
    Correction("Averaged random intercepts and slopes", ("8132d6e/averaged",), (FIT,)),
]


def corrections_of(case, question):
    return [own for own in CORRECTIONS if case in own.cases and question in own.questions]
