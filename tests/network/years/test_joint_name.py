import pytest
from small_networks import plain

from pypsa_benders.network.years.inputs import gather


@pytest.mark.parametrize(
    ("names", "joint"),
    [
        (["Europe", "Europe"], "Europe"),
        (["2011", "2018"], "2011 and 2018"),
        (["1990", "1991", "1992", "2020"], "1990, …, 2020"),
        (["2011", "Unnamed Network"], "Unnamed Network"),
    ],
)
def test_the_network_of_all_years_is_not_named_after_one_of_them(names, joint):
    years = {str(place): plain(2) for place in range(len(names))}
    for network, name in zip(years.values(), names, strict=True):
        network.name = name
    scenarios = gather(years)
    assert scenarios.joint.name == joint
    assert scenarios.network("0").name == names[0]
