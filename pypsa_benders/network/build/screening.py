"""Find what would keep a network's models from being built, in a fraction of the time that building takes."""

from __future__ import annotations

import numpy as np

from pypsa_benders.errors import BendersError
from pypsa_benders.network import private
from pypsa_benders.network.build.checks import check_loads_are_connected, naming_errors
from pypsa_benders.network.build.creation import check_tables, create_model
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.build.survey import Survey, survey
from pypsa_benders.network.copying import copy_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.outputs import clear_outputs
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios


def screen(scenarios: Scenarios, options: ModelOptions, *, trial: bool = True) -> None:
    """Check the tables of all years, and with ``trial`` let PyPSA build one year's model for a few snapshots.

    Either can object to a sound network, such as one whose only costs come later in the year. So an objection has the
    models built in full, and only an error from that is raised. Otherwise the user's functions are not called.
    """
    found = survey(scenarios, options)
    try:
        with quiet(), naming_errors(None):
            check_tables(copy_network(scenarios.joint), found.windows[0] if scenarios.positions is None else None)
            if trial:
                _build_a_sample(scenarios, options, found)
    except BendersError:
        for recipe in recipes(scenarios, options):
            recipe.build()


def _build_a_sample(scenarios: Scenarios, options: ModelOptions, found: Survey) -> None:
    network = scenarios.network(scenarios.names[0])
    clear_outputs(network)
    check_loads_are_connected(network, options)
    window = np.arange(len(network.snapshots)) if found.windows[0] is None else found.windows[0]
    if network.has_periods:
        _, first_of_each = np.unique(network.snapshots.get_level_values(0)[window], return_index=True)
        sample = window[np.sort(first_of_each)]
    else:
        sample = window[:1]
    create_model(network, options, sample, may_be_free=len(scenarios.names) > 1)
    Draft.of(network, sample).finish()
    private.release_model(network)
