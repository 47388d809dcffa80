"""localization="correlation": damp the sample correlations that are too weak to tell from noise.

A sample correlation r is multiplied by 1 − w + w r². With w = 1 that turns a correlation of 0.9
into 0.73, and one of 0.2 into 0.008. This taper keeps a covariance positive semidefinite.

As in NICE (Vishny and others, 2024), the strength w is set so that the damping changes the
correlations by an amount in proportion to their sampling noise. So it fades as the ensemble grows.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from eki.checks import Array
from eki.updates import centre_on_mean
from eki_toolbox.extensions.tapers import Block, Pieces, Slab

_NOISE_LEVELS = 2.0  # the size of the change, in units of the sampling noise
_BLOCK = 128  # unknowns
_SAMPLED = 32  # blocks at most, from which the strength is estimated


def _unit_columns(deviations: Array) -> Array:
    """The product of two such columns is their correlation, or 0 if one of them is constant."""
    lengths = np.linalg.norm(deviations, axis=0)
    return deviations / np.where(lengths > 0, lengths, 1)


def _squared_correlations(outputs: Array, members: Array) -> Array:
    correlations = outputs.T @ _unit_columns(centre_on_mean(members)[1])
    return np.square(correlations, out=correlations)


def _strength(outputs: Array, members: Array, spans: list[slice]) -> float:
    """w. With N members, a correlation r has a sampling error of about (1 − r²) / √N."""
    noise = change = 0.0
    for span in spans[:: 1 + len(spans) // _SAMPLED]:
        squares = _squared_correlations(outputs, members[:, span])
        variances = np.square(1 - squares)
        noise += variances.sum(where=squares > 0) / len(members)
        change += np.vdot(squares, variances)
    return min(1.0, _NOISE_LEVELS * (noise / change) ** 0.5) if change else 1.0


@dataclass(frozen=True)
class ByCorrelation:
    """The taper that needs no coordinates."""

    order = None
    steps = 12

    @staticmethod
    def members_for(observations: int) -> int:
        """With so many members, an unknown that no observation sees keeps 70% of its spread.

        The damped correlations that remain take a share that grows as observations / members².
        """
        return ceil(4 * observations**0.5)

    def pieces(self, members: Array, anomalies: Array) -> Pieces:
        outputs = _unit_columns(anomalies)
        spans = [slice(start, start + _BLOCK) for start in range(0, members.shape[1], _BLOCK)]
        strength = _strength(outputs, members, spans)

        def taper(columns: Array) -> Array:
            values = _squared_correlations(outputs, columns)
            values *= strength
            values += 1 - strength
            return values

        everything = np.arange(anomalies.shape[1])
        slab = Slab(everything, taper(anomalies), np.empty((0, len(everything))))
        blocks = (Block(span, everything, taper(members[:, span])) for span in spans)
        return Pieces([slab], blocks)
