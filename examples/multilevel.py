"""The paper's massive multi-level model: a million rows and a random smooth for 5,000 levels.

Usage: python examples/multilevel.py [multilevel.png] [levels]
"""

import sys

import matplotlib.pyplot as plt

from gsmfit import gsm
from gsmfit.datasets import simulate_multilevel

path = sys.argv[1] if len(sys.argv) > 1 else "multilevel.png"
levels = int(sys.argv[2]) if len(sys.argv) > 2 else 5_000

data = simulate_multilevel(200 * levels, levels=levels)
res = gsm('y ~ s(x0) + s(x1) + s(x2) + s(x3) + s(x0, id, bs="fs")').fit(data)
print(res.summary())

figure, axes = plt.subplots(2, 3, figsize=(11.7, 6.2), layout="constrained")
first, *others = axes.flat
some = data.sample(2_000, random_state=0)
first.plot(some["eta"], res.predict(some), ".", color="#0072B2", alpha=0.5, ms=4, mew=0)
first.axline((0, 0), slope=1, color="black", lw=0.6)
first.set(xlabel="true mean", ylabel="estimated mean")
first.set_title("2,000 of the rows", fontsize="medium", loc="left")
first.spines[["top", "right"]].set_visible(False)

res.plot(ax=others)
for j, ax in enumerate(others[:4]):
    truth = some.sort_values(f"x{j}")
    centred = truth[f"f{j}"] - data[f"f{j}"].mean()
    ax.plot(truth[f"x{j}"], centred, "--", color="#D55E00", lw=1.2, label="truth")
others[0].legend(frameon=False, loc="center")

figure.savefig(path, dpi=150)
print(f"\nWrote {path}")
