"""Write the ready networks of this folder, all on synthetic weather."""

import sys
from pathlib import Path

import pypsa

from pypsa_benders.examples import case_study


def germany_alone(years: int, days: int) -> pypsa.Network:
    """Cut the case study down to 12 capacities, which take few iterations."""
    n = case_study(years, hours=12, days=days)
    for component in ("Link", "Generator", "Load", "Store", "StorageUnit", "Bus"):
        names = n.components[component].static.index.unique("name")
        n.remove(component, names[~names.str.fullmatch("DE( .*)?")])
    n.name = "Germany, synthetic weather"
    return n


def ready_networks() -> dict[str, pypsa.Network]:
    """Return the networks by their path in this folder."""
    networks = {
        "tiny.nc": germany_alone(years=2, days=14),
        "demo.nc": case_study(years=4, hours=24),
    }
    fortnights = germany_alone(years=3, days=14)
    for year in fortnights.scenarios:
        networks[f"years/{year}.nc"] = fortnights.get_scenario(year)
    return networks


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, network in ready_networks().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        # Compression shrinks long series, but its bookkeeping outweighs short ones.
        compression = {"zlib": True, "complevel": 9} if len(network.snapshots) > 100 else None
        network.export_to_netcdf(folder / name, compression=compression, float32=True)
