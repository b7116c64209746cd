"""A small neural network, trained with torch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.surrogates.base import Predictor
from pypsa_benders.priority.surrogates.standardised import Learned
from pypsa_benders.priority.torch_extra import import_torch
from pypsa_benders.validation import require_between, require_count


@dataclass(frozen=True, kw_only=True)
class MLP(Learned):
    """One hidden layer with ReLU, trained by Adam on the squared error. It needs the ``torch`` extra.

    Parameters
    ----------
    hidden
        The number of hidden units.
    epochs
        The number of passes over the data.
    batch_size
        The number of rows in each step.
    learning_rate
        Adam's step size.
    seed
        Fixes the first weights and the order of the rows. None takes the seed of the run, or 0 outside one.
    scale
        Whether candidates and costs are standardised first.
    """

    hidden: int = 5
    epochs: int = 10
    batch_size: int = 16
    learning_rate: float = 0.02
    seed: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("hidden", "epochs", "batch_size"):
            require_count(*self._setting(name))
        require_between(*self._setting("learning_rate"))
        if self.seed is not None:
            require_count(*self._setting("seed"), least=0)

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return the paper's surrogate, without scaling, with any `changes`.

        The paper gives no learning rate, so this takes Adam's usual 0.001.
        """
        return replace(cls(learning_rate=0.001, scale=False), **changes)

    def fresh(self, seed: int) -> Self:
        import_torch()
        return replace(self, seed=int(seed) % 2**64 if self.seed is None else self.seed)

    def _regress(self, X: Floats, y: Floats) -> Predictor:
        torch = import_torch()
        # Plain tensors and our own generator, because the layers of torch.nn draw from the global one.
        generator = torch.Generator(device="cpu").manual_seed(int(self.seed or 0) % 2**64)

        def draw(inputs: int, *shape: int) -> Any:
            bound = max(inputs, 1) ** -0.5
            values = torch.empty(shape, dtype=torch.float64, device="cpu")
            return values.uniform_(-bound, bound, generator=generator).requires_grad_()

        with torch.inference_mode(False), torch.enable_grad():
            columns, hidden = X.shape[1], int(self.hidden)
            weights = [draw(columns, columns, hidden), draw(columns, hidden), draw(hidden, hidden), draw(hidden, 1)]
            points, costs = torch.from_numpy(X), torch.from_numpy(y)
            optimizer = torch.optim.Adam(weights, lr=float(self.learning_rate))
            for _ in range(self.epochs):
                order = torch.randperm(len(y), generator=generator, device="cpu")
                for batch in order.split(int(self.batch_size)):
                    optimizer.zero_grad()
                    (_forward(weights, points[batch]) - costs[batch]).square().mean().backward()
                    optimizer.step()
        return partial(_forward, [weight.detach().numpy() for weight in weights])


def _forward(weights: list[Any], points: Any) -> Any:
    """Evaluate the network, on tensors while it trains and on arrays afterwards."""
    inner, inner_bias, outer, outer_bias = weights
    return (points @ inner + inner_bias).clip(min=0) @ outer + outer_bias
