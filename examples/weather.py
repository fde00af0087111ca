"""Fit a Tweedie model of Seattle's daily rainfall, print its summary and draw its terms.

Usage: python examples/weather.py [weather.png]
"""

import sys

from gsmfit import Tweedie, gsm
from gsmfit.datasets import load_weather

path = sys.argv[1] if len(sys.argv) > 1 else "weather.png"

model = gsm('precipitation ~ s(day, bs="cc") + s(wind) + te(temp_min, temp_max)', family=Tweedie())
res = model.fit(load_weather())
print(res.summary())
res.plot().savefig(path, dpi=150)
print(f"\nWrote {path}")
