"""The paper's case study, and the weather that drives it."""

from pypsa_benders.examples.four_countries import case_study
from pypsa_benders.examples.synthetic import synthetic_weather
from pypsa_benders.examples.weather import load_weather

__all__ = ["case_study", "load_weather", "synthetic_weather"]
