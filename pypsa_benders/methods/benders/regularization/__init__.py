"""Ways to keep the master's candidates from jumping about."""

from pypsa_benders.methods.benders.regularization.base import Coordinates, Feedback, Regularization
from pypsa_benders.methods.benders.regularization.box import Box
from pypsa_benders.methods.benders.regularization.level import Level
from pypsa_benders.methods.benders.regularization.proximal import Proximal
from pypsa_benders.methods.benders.regularization.trust_region import TrustRegion

REGULARIZATIONS: dict[str, Regularization] = {
    "trust-region": TrustRegion(),
    "box": Box(),
    "level": Level(),
    "proximal": Proximal(),
}
