"""Real data, and simulators of the paper's test functions."""

from gsmfit.datasets.loaders import (
    load_carbon_dioxide,
    load_children,
    load_energy,
    load_mackerel,
    load_melanoma,
    load_salamanders,
    load_treasury,
    load_weather,
)
from gsmfit.datasets.simulators import simulate_additive, simulate_multilevel, simulate_tensor

__all__ = [
    "load_carbon_dioxide",
    "load_children",
    "load_energy",
    "load_mackerel",
    "load_melanoma",
    "load_salamanders",
    "load_treasury",
    "load_weather",
    "simulate_additive",
    "simulate_multilevel",
    "simulate_tensor",
]


def __dir__() -> list[str]:
    return list(__all__)
