"""The command ``pypsa-benders``."""

from pypsa_benders.cli.commands import main
