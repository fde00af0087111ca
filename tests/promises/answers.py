"""What each method of `Results` answers, in brief.

Run in a checkout of a release, `python -m tests.promises.answers COMMIT` fits and saves that
release's models, and records their answers.
"""

import gzip
import inspect
import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import gsmfit
from tests.promises.models import RELEASES, rows

MOST_NUMBERS = 48  # of one answer, evenly spread


def _curve(figure):
    points = figure.axes[0].lines[0].get_xydata()
    pyplot.close(figure)
    return points


def _chain(res):
    return np.asarray(res.mcmc(2, warmup=2, chains=1).posterior["coef"])


def _first_smooth(res):
    return res.summary().smooth.index[0]


def _asking(method, **keywords):
    """Return a method with the keywords that give the released answers, where it has them."""
    known = inspect.signature(method).parameters
    return partial(method, **{name: value for name, value in keywords.items() if name in known})


def _summary(res, **keywords):
    return _asking(res.summary, df="residual")(**keywords)


def _contrast(res, *arguments, **keywords):
    return _asking(res.contrast, df="residual", random="observed")(*arguments, **keywords)


NEW, TIMES = rows().iloc[:24], [0.5, 1.0]
QUESTIONS = {
    "coef": lambda res: res.coef,
    "sp": lambda res: np.log(res.sp),
    "loglik": lambda res: res.loglik,
    "reml": lambda res: res.reml,
    "edf": lambda res: res.edf,
    "nobs": lambda res: res.nobs,
    "converged": lambda res: res.converged,
    "history": lambda res: res.history[["loglik", "reml", "edf"]].iloc[-1].rename(None),
    "curvature": lambda res: [res.curvature[k] for k in ("n_exact", "n_pairs", "is_exact")],
    "caic": lambda res: [res.caic(), res.caic(corrected=False)],
    "summary parametric": lambda res: _summary(res).parametric,
    "summary terms": lambda res: _summary(res).terms,
    "summary smooth": lambda res: _summary(res).smooth,
    "summary constants": lambda res: res.summary().constants,
    "summary explained": lambda res: (
        (summary := res.summary()).deviance_explained,
        summary.adjusted_r_squared,
    ),
    "variance_components": lambda res: res.variance_components(),
    "vcov": lambda res: res.vcov(),
    "vcov corrected": lambda res: res.vcov(corrected=True),
    "conf_int": lambda res: _asking(res.conf_int, df="residual")(0.9),
    "predict": lambda res: res.predict(),
    "predict confidence": lambda res: res.predict(NEW, interval="confidence"),
    "predict prediction": lambda res: res.predict(NEW[:4], interval="prediction"),
    "predict link": lambda res: res.predict(NEW, type="link", exclude=_first_smooth(res)),
    "predict terms": lambda res: res.predict(NEW, type="terms", interval="confidence"),
    "parameters": lambda res: res.parameters(NEW),
    "effect": lambda res: res.effect(_first_smooth(res), simultaneous=True),
    "effect derivative": lambda res: res.effect(_first_smooth(res), derivative=1),
    "difference": lambda res: res.difference("s(x):gp", "s(x):gq", means=True),
    "residuals": lambda res: res.residuals(),
    **{
        f"residuals {kind}": lambda res, kind=kind: res.residuals(kind, new=NEW)
        for kind in ("response", "pearson", "scaled.pearson", "deviance", "quantile", "working")
    },
    "partial_residuals": lambda res: res.partial_residuals(_first_smooth(res)),
    "check": lambda res: (check := res.check()).basis.assign(lag=check.autocorrelation[1]),
    "concurvity": lambda res: res.concurvity(),
    "plot": lambda res: _curve(res.plot(_first_smooth(res), scale="response")),
    "plot_diagnostics": lambda res: _curve(res.plot_diagnostics()),
    "sample": lambda res: res.sample(3, seed=1),
    "simulate": lambda res: res.simulate(NEW, seed=1),
    "mcmc": lambda res: _chain(res) if len(res.coef) < 12 else None,
    "refine": lambda res: res.refine().edf,
    "compare": lambda res: gsmfit.compare(res, res).iloc[:1],
    "survival": lambda res: res.survival(NEW[:3], TIMES),
    "baseline_hazard": lambda res: res.baseline_hazard(),
    "plot_survival": lambda res: _curve(res.plot_survival(NEW[:1], TIMES)),
    "states": lambda res: res.states(),
    "state_probabilities": lambda res: res.state_probabilities(NEW),
    "durations": lambda res: res.durations().iloc[:20],
    "transitions": lambda res: res.transitions(NEW, interval="confidence"),
    "plot_states": lambda res: _curve(res.plot_states()),
    "plot_by_state": lambda res: _curve(res.plot_by_state("x")),
    # From the second release.
    "posterior": lambda res: res.posterior == "averaged",
    "bic": lambda res: res.bic(),
    "anova": lambda res: _asking(gsmfit.anova, likelihood="conditional")(res, res)[
        ["edf", "loglik"]
    ],
    "summary correlations": lambda res: res.summary().correlations,
    "summary clustered": lambda res: _summary(res, cluster="rows").parametric,
    "vcov clustered": lambda res: res.vcov(cluster="rows", constants=True),
    "effect clustered": lambda res: res.effect(_first_smooth(res), cluster="rows"),
    "effect unconditional": lambda res: res.effect(_first_smooth(res), unconditional=True),
    "predict unconditional": lambda res: res.predict(
        NEW, interval="confidence", unconditional=True
    ),
    "predict average": lambda res: res.predict(NEW, interval="confidence", random="average"),
    "random_covariance": lambda res: res.random_covariance("id"),
    "random_effects": lambda res: res.random_effects("id"),
    "grid": lambda res: res.grid("x", n=4),
    "model_matrix": lambda res: res.model_matrix(NEW[:3]),
    "contrast slope": lambda res: _contrast(res, "x"),
    "contrast values": lambda res: _contrast(res, "x", [0.2, 0.7], type="link"),
    "contrast levels": lambda res: _contrast(res, "g"),
    "draws": lambda res: res.draws(NEW[:4], 3, seed=1),
    "derived": lambda res: res.derived(lambda own: own.iloc[0], NEW[:2], n=20, seed=1),
    "sample constants": lambda res: res.sample(2, seed=1, constants=True),
    "quantiles": lambda res: res.quantiles([0.1, 0.9], NEW[:8]),
    "cdf": lambda res: res.cdf(NEW),
    "logpdf": lambda res: res.logpdf(NEW),
    "loo": lambda res: res.loo(),
    "residuals whitened": lambda res: res.residuals("whitened"),
    "rootogram": lambda res: res.rootogram(NEW),
    "worm": lambda res: res.worm(NEW),
    "stationary": lambda res: res.stationary(NEW),
    "plot_predictions": lambda res: _curve(res.plot_predictions("x")),
    "plot_quantiles": lambda res: _curve(res.plot_quantiles("x", [0.25, 0.75])),
    "plot_difference": lambda res: _curve(res.plot_difference("s(x):gp", "s(x):gq")),
    "plot_random_effects": lambda res: _curve(res.plot_random_effects("id")),
    "plot_stationary": lambda res: _curve(res.plot_stationary("z")),
}


def _spread(values):
    return values[:: 1 + len(values) // MOST_NUMBERS]


def in_brief(answer):
    """Return the shape of an answer, and some of its labels and numbers."""
    labels = []
    if isinstance(answer, pd.Series | pd.DataFrame):
        table = pd.DataFrame(answer)
        text = table.select_dtypes(exclude=["number", "bool"]).to_numpy().ravel()
        labels = [str(own) for part in (table.columns, table.index, text) for own in part[:4]]
        answer = table.select_dtypes(["number", "bool"])
    numbers = np.asarray(answer, float)
    return {
        "shape": list(numbers.shape),
        "labels": labels,
        "numbers": _spread(numbers.ravel()).tolist(),
    }


def answers(result):
    """Return the answers to the questions that a result does not refuse."""
    found = {}
    for name, ask in QUESTIONS.items():
        try:
            answer = ask(result)
        except (ValueError, NotImplementedError, IndexError):
            continue
        if answer is not None:
            found[name] = in_brief(answer)
    return found


def record(release):
    folder, found = Path(__file__).with_name(release), {}
    folder.mkdir(exist_ok=True)
    for name, case in RELEASES[release].items():
        result = case.fit()
        assert result.converged, name
        result.save(folder / f"{name}.gsm", data=True)
        found[name] = answers(result)
    (folder / "answers.json.gz").write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))


def recorded(release):
    path = Path(__file__).with_name(release) / "answers.json.gz"
    return json.loads(gzip.decompress(path.read_bytes()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gsmfit.GsmWarning)
    record(sys.argv[1])
