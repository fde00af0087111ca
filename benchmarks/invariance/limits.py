"""The known dependences on what must not matter. `docs/limits.md` describes each."""

import re
from typing import NamedTuple

BASIS = "growth chose another basis"
OPTIMUM = "a warm start ended at another optimum"
UNCONVERGED = "a fit says that it did not converge"


class Limit(NamedTuple):
    """Each field but the first is a pattern, for a case that may differ."""

    name: str
    change: str
    answer: str = ""
    family: str = ""
    term: str = ""
    posterior: str = ""


_RECODED = "levels reordered|other origin|dates for numbers"
LIMITS = [
    Limit(
        "an averaged fit's errors of constants and variances are differences",
        "",
        r"(summary con|summary cor|variance_c).*(se|lower|upper)\]",
        posterior="averaged",
    ),
    Limit(
        "a large joint likelihood is probed at random",
        "reordered|in blocks",
        family="HS?MM",
        term=r"\||fs|mrf",
    ),
    Limit(
        "the cAIC's correction follows the order of the coefficients",
        f"terms reordered|in blocks|{_RECODED}",
        "caic corrected",
    ),
    Limit(
        "the denominator of a joint test follows the first level",
        "levels reordered",
        r"(anova|summary terms)\[.*(den_df|p_value)\]",
        term=r"\||fs",
    ),
    Limit(
        "an interaction's test of proportional hazards follows its coding",
        _RECODED,
        r"proportional_hazards\[[^#]*:",
    ),
    Limit(
        "the importance of an interaction's parts follows its coding",
        _RECODED,
        "importance",
        term=r"\*",
    ),
    Limit("the ends of a band under a shape are simulated", "", ".*(lower|upper)", term="shape"),
    Limit("a thin plate surface is truncated in the data's units", "units", term=r"s\(x, z,"),
    Limit("a middle class has a symmetric interval at its peak", "routes", "draws", "OrderedLogit"),
]


def limit_of(detail: str, change: str, family: str, term: str, posterior: str) -> str | None:
    """Name the limit that explains a difference."""
    for limit in LIMITS:
        pairs = (
            (limit.change, change),
            (limit.family, family),
            (limit.term, term),
            (limit.posterior, posterior),
        )
        if re.match(limit.answer, detail) and all(re.search(*pair) for pair in pairs):
            return limit.name
    return None
