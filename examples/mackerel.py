"""The paper's Tweedie model of mackerel eggs, in which mu, p and phi all have smooths.

Usage: python examples/mackerel.py [mackerel.png]

GSMFIT_DATA names the folder that holds mackerel.csv and, for the map, perhaps coast.csv.
datasets/README.md says how to export them from R.
"""

import os
import sys
from pathlib import Path

import pandas as pd

from gsmfit import QEFS, Tweedie, gsm
from gsmfit.datasets import load_mackerel

path = sys.argv[1] if len(sys.argv) > 1 else "mackerel.png"

formulas = [
    "count ~ offset(log(vol)) + te(lo, la, k=12) + s(T.20) + s(Sal20) + s(sqrt(b.depth))"
    " + s(ship, bs='re')",
    "p ~ s(sqrt(b.depth))",
    "phi ~ s(sqrt(b.depth))",
]
model = gsm(formulas, load_mackerel(), Tweedie(), grow=False)
efs = model.fit(method="efs", posterior="mode")
# The paper's setting: 50 exact columns at random, and 50 secant pairs for the others.
qefs = model.fit(method=QEFS(exact=50, memory=50, initial="identity"), posterior="mode")
print(efs.summary())

depth = "s(sqrt(b.depth))"
terms = ["te(lo,la)", "s(Sal20)", "s(T.20)", depth, f"p:{depth}", f"phi:{depth}"]
figure = efs.plot(terms, too_far=0.04)
surface, salinity = figure.axes[:2]

other = qefs.effect("s(Sal20)")
salinity.fill_between("Sal20", "lower", "upper", data=other, color="#D55E00", alpha=0.2, lw=0)
(line,) = salinity.plot(other["Sal20"], other["fit"], "--", color="#D55E00", lw=1.6)
salinity.legend([salinity.lines[0], line], ["EFS", "qEFS"], frameon=False)

coast = Path(os.environ["GSMFIT_DATA"]) / "coast.csv"
if coast.is_file():
    surface.autoscale(False)
    surface.plot("lon", "lat", data=pd.read_csv(coast), color="black", lw=0.5)
surface.set(xlabel="longitude", ylabel="latitude")

figure.savefig(path, dpi=150)
print(f"\nWrote {path}")
