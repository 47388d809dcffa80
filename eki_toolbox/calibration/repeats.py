"""Recognize outputs that `tell` has had before, as when a cell or a batch job is run again.

A healthy run can repeat its outputs too: its model may be constant or rounded, or its members may
be at rest. So they are refused only if the members have moved too far for them to stay the same.
"""

import hashlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from eki.checks import Array
from eki.failures import Evaluation, Mask
from eki.updates import centre_on_mean
from eki_toolbox.extensions.momentum import in_units_of_spread

_COMPARED = 16  # outputs of each member at most, so that a step with very many stays fast
_ROUNDING = 1e-9  # a smaller relative change in an output may be lost


@np.errstate(all="ignore")
def _must_differ(move: Array, members: Array, outputs: Array) -> bool:
    """Whether this move of a member would change an output by more than the model can resolve."""
    change = in_units_of_spread(move[None], members) @ centre_on_mean(outputs)[1]
    gaps = np.diff(np.sort(outputs, axis=0), axis=0)
    finest = gaps.min(axis=0, where=gaps > 0, initial=np.inf)
    return bool((abs(change) > 2 * finest + _ROUNDING * abs(outputs[0])).any())


def _last_finite(values: Array) -> int:
    return len(values) - 1 - int(np.isfinite(values[::-1]).argmax())


class Told(dict[float, Array]):
    """Maps a fingerprint of the outputs in each `tell` to a sample of that batch.

    The sample is the last member that worked, and then the sum of each member's outputs.
    """

    @np.errstate(all="ignore")
    def entry(self, members: Array, evaluation: Evaluation, observed: Mask) -> tuple[float, Array]:
        """The item for these outputs, or an error if they belong to earlier members."""
        ok, columns = evaluation.failures.ok, observed.nonzero()[0]
        outputs = evaluation.outputs.take(columns[:: len(columns) // _COMPARED + 1], axis=1)
        key = float(int.from_bytes(hashlib.sha256(outputs.tobytes()).digest()[:6]))
        sums = np.where(ok, outputs.sum(axis=1), np.nan)
        sample = np.append(members[_last_finite(sums)], sums)
        earlier = self.get(key, next(reversed(self.values()), None))
        if earlier is None:
            return key, sample
        member, before = np.split(earlier, [members.shape[1]])
        same, index = sums == before, _last_finite(before)
        # A batch may also come again with a few members mended, after their runs had failed.
        again = same[index] and (key in self or len(set(sums[same])) > len(sums) / 2)
        if again and _must_differ(members[index] - member, members[ok], outputs[ok]):
            raise ValueError(
                "tell has already had these same outputs, and the members have moved since. Was a "
                "cell or a job run again? The inversion is unchanged: call ask, and run the model "
                "on the new members"
            )
        return key, sample

    def state(self) -> dict[str, Array]:
        return {"told": np.array([np.append(*each) for each in self.items()])} if self else {}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        return cls((row[0], row[1:]) for row in state.get("told", ()))
