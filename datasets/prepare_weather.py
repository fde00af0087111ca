"""Write the weather data that ship with gsmfit. It needs `pip install vega_datasets`."""

from pathlib import Path

from vega_datasets import local_data

TARGET = Path(__file__).parents[1] / "gsmfit" / "datasets" / "seattle_weather.csv"
MEASURED = ["date", "precipitation", "temp_max", "temp_min", "wind"]

if __name__ == "__main__":
    local_data.seattle_weather()[MEASURED].to_csv(TARGET, index=False)
