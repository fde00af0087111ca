"""Spanish energy prices as a two-state hidden semi-Markov model.

Usage: python examples/energy.py [energy.png]

`load_energy` says how to obtain the data.
"""

import sys

import matplotlib.pyplot as plt

from gsmfit import HSMM, Gamma, Gaussian, datasets, gsm

path = sys.argv[1] if len(sys.argv) > 1 else "energy.png"

energy = datasets.load_energy()
family = HSMM(2, Gaussian(), duration=Gamma(), max_duration=100, initial=[1, 0], censored=False)
result = gsm(["Price ~ s(EurDol)", "sigma ~ s(EurDol)"], energy, family, grow=False).fit(
    posterior="mode"
)
print(result.summary())

figure, axes = plt.subplot_mosaic("abc;ddd", figsize=(11, 6), layout="constrained")
result.plot_by_state("EurDol", "mu", ax=axes["a"])
result.plot_by_state("EurDol", "sigma", ax=axes["b"])
result.plot_states(ax=axes["d"])
axes["a"].set_ylabel("mean price")
axes["b"].set_ylabel("standard deviation")
axes["d"].set_xlabel("day")

durations = result.durations()
for state, line in zip(durations, axes["b"].lines, strict=True):
    axes["c"].plot(durations[state], color=line.get_color())
    print(
        f"A stay in state {state} lasts {durations[state] @ durations.index:.1f} days on average."
    )
axes["c"].set(xlabel="length of stay in days", ylabel="probability", ylim=0)
axes["c"].spines[["top", "right"]].set_visible(False)

figure.savefig(path, dpi=150)
print(f"\nWrote {path}")
