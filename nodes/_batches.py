"""Monte Carlo estimates from independent batches of paths.

Any linear function of batch means has its own batch means, and so its own standard error. That is how CVA gets
one without touching a path, and it holds for Sobol, antithetic and resampled paths alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xvagraph._arrays import Floats, Ints


@dataclass(frozen=True)
class Batches:
    """`means` [..., batch] over `counts` paths each."""

    counts: Ints
    means: Floats

    @staticmethod
    def of(values: Floats, batch: int) -> "Batches":
        """From values [..., path]. The last batch may be short."""
        whole, rest = divmod(values.shape[-1], batch)
        sums = values[..., : whole * batch].reshape(*values.shape[:-1], whole, batch) @ np.ones(batch)
        if rest:
            sums = np.concatenate([sums, values[..., -rest:].sum(axis=-1, keepdims=True)], axis=-1)
        counts = np.array([batch] * whole + [rest] * bool(rest))
        return Batches(counts, sums / counts)

    @staticmethod
    def joined(parts: Sequence["Batches"]) -> "Batches":
        return Batches(
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.means for part in parts], axis=-1),
        )

    def __getitem__(self, index: Any) -> "Batches":
        return self.alike(self.means[index])

    def alike(self, means: Floats) -> "Batches":
        """Other figures on the same batches."""
        return Batches(self.counts, means)

    def mean(self) -> Floats:
        mean: Floats = (self.means * self.counts).sum(axis=-1) / self.counts.sum()
        return mean

    def error(self) -> Floats:
        """The standard error of the mean."""
        squares = ((self.means - self.mean()[..., None]) ** 2 * self.counts).sum(axis=-1)
        error: Floats = np.sqrt(squares / (len(self.counts) - 1) / self.counts.sum())
        return error
