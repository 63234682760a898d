"""Synthetic regions for the regional-vaccine model, as the two CSV files that a user brings."""

from __future__ import annotations

from pathlib import Path

import numpy as np


def write_regions(count: int, folder: Path = Path(), links: int = 6) -> tuple[Path, Path]:
    """Towns at random places, each linked to its nearest neighbours; one in ten has an outbreak."""
    random = np.random.default_rng(count)
    people = np.round(random.lognormal(12, 1, count))
    infected = np.round(people * 2e-3 * (np.arange(count) % 10 == 0))
    places = random.random((count, 2))
    nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)[:, 1 : links + 1]
    towns = [f"town{n},{people[n]:.0f},{infected[n]:.0f}" for n in range(count)]
    trips = [
        f"town{n},town{other},{random.uniform(0.02, 0.3) / links:.5f}"
        for n in range(count)
        for other in nearest[n]
    ]
    regions, mobility = folder / "towns.csv", folder / "trips.csv"
    regions.write_text("\n".join(["region,population,infected", *towns]) + "\n")
    mobility.write_text("\n".join(["from,to,share", *trips]) + "\n")
    return regions, mobility
