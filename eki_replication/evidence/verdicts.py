"""From paired trials to a 95% interval, and from the interval to a verdict."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from eki.checks import Array
from eki_replication import legacy

CONFIRMED = "confirmed"
CONTRADICTED = "contradicted"
NOT_SETTLED = "not settled"
OURS = "our question"  # the source of a claim that is not the paper's

# The names that the released notebooks use. No claim gets the last verdict, so they count none.
HOLDS, FAILS, UNDECIDED = CONFIRMED, CONTRADICTED, NOT_SETTLED
NEGLIGIBLE = "negligible"

_MOST_DIGITS = 4  # more would differ from one CPU to another


class Interval(NamedTuple):
    """An estimate and its 95% interval. They are NaN if a trial diverged or data are lacking."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan

    def text(self, form: str = "+.2f", infinite: str = "never") -> str:
        """The estimate and then the interval in brackets, with each number in this `form`."""
        if np.isnan(self.estimate):
            return "not computed"
        estimate, low, high = (f"{x:{form}}" if np.isfinite(x) else infinite for x in self)
        return estimate if np.isnan(self.low) else f"{estimate} [{low}, {high}]"

    def exp(self) -> "Interval":
        """The ratio that a difference of logarithms stands for."""
        with np.errstate(over="ignore"):
            return Interval(*np.exp(self).tolist())

    def below(self, limit: float = 0.0) -> str:
        """The verdict on "the true value is below `limit`"."""
        return _verdict(confirmed=self.high < limit, contradicted=self.low >= limit)

    def above(self, limit: float = 0.0) -> str:
        """The verdict on "the true value is above `limit`"."""
        return _verdict(confirmed=self.low > limit, contradicted=self.high <= limit)

    def at_most(self, limit: float = 0.0) -> str:
        """The verdict on "the true value is not above `limit`"."""
        return _verdict(confirmed=self.high <= limit, contradicted=self.low > limit)

    def other_than(self, value: float = 0.0) -> str:
        """The verdict on "the true value is not `value`"."""
        outside = self.high < value or self.low > value
        return _verdict(confirmed=outside, contradicted=self.low == self.high == value)


def _verdict(confirmed: bool, contradicted: bool) -> str:
    if confirmed:
        return CONFIRMED
    return CONTRADICTED if contradicted else NOT_SETTLED


def _rounded(value: float, border: float) -> str:
    """Two significant digits, or more just above `border` and where two would hide its side."""
    if not np.isfinite(value):
        return "∞"
    magnitude = int(np.floor(np.log10(abs(value)))) if value else 0
    fewest = 3 if border == 1 and 1 <= value < 2 else 2
    for digits in range(fewest, _MOST_DIGITS + 1):
        decimals = digits - 1 - magnitude
        if round(value, decimals) != border or value == border:
            break
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def ratio_text(ratio: Interval, border: float = 1.0, unit: str = "") -> str:
    """A ratio and its interval, with enough digits to tell on which side of `border` each lies.

    >>> ratio_text(Interval(0.7891, 0.6213, 1.0021))
    '0.79 [0.62, 1.002]'
    """
    if np.isnan(ratio.estimate):
        return "not computed"
    estimate, low, high = (_rounded(value, border) + unit for value in ratio)
    return estimate if np.isnan(ratio.low) else f"{estimate} [{low}, {high}]"


def mean_interval(values: Array) -> Interval:
    """Student's interval for the mean of one value per trial, such as a paired difference.

    It returns the `estimate` of the mean, and the `low` and `high` ends of its 95% interval.
    All three are NaN if any value is, as after a trial that diverged.

    >>> import numpy as np
    >>> from eki_replication.evidence.verdicts import mean_interval
    >>> mean_interval(np.array([0.9, 1.0, 1.1])).text()
    '+1.00 [+0.75, +1.25]'
    """
    if not np.isfinite(values).all():
        return Interval()
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return Interval(mean)
    half = special.stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def share_interval(differences: Array) -> Interval:
    """Clopper and Pearson's exact interval for the share of negative differences."""
    if not np.isfinite(differences).all():
        return Interval()
    won, lost = int(np.sum(differences < 0)), int(np.sum(differences >= 0))
    low = special.betaincinv(won, lost + 1, 0.025) if won else 0.0
    high = special.betaincinv(won + 1, lost, 0.975) if lost else 1.0
    return Interval(won / (won + lost), low, high)


def spread_ratio_interval(first: Array, second: Array) -> Interval:
    """Fisher's interval for the ratio of two samples' standard deviations."""
    freedom = len(first) - 1, len(second) - 1
    if min(freedom) < 1 or not (np.isfinite([*first, *second]).all() and second.std() > 0):
        return Interval()
    ratio = first.std(ddof=1) / second.std(ddof=1)
    return Interval(ratio, *ratio / np.sqrt(special.fdtri(*freedom, [0.975, 0.025])))


def bootstrap_interval(values: Array, statistic: Callable[[Array], Array]) -> Interval:
    """The percentile interval of a statistic of mean curves. Whole trials are resampled.

    Trials are the first axis of `values`. `statistic` maps a stack of means to a number for each.
    """
    if not np.isfinite(values).all():
        return Interval()
    count, estimate = len(values), float(statistic(values.mean(axis=0)[None])[0])
    if count < 3:
        return Interval(estimate)
    picks = np.random.RandomState(0).multinomial(count, np.full(count, 1 / count), (20, 100))
    draws = np.sort([statistic(np.tensordot(batch / count, values, 1)) for batch in picks], None)
    return Interval(estimate, draws[49], draws[-50])


class Claim(NamedTuple):
    """A statement, the case in which it was tried, and what the data say.

    `effect` is what a reader is shown, and `statistic` says in words what it measures. Most
    effects are ratios that are averaged as logarithms, and `interval` then holds the logarithm.
    """

    statement: str  # a whole sentence, which reads the same wherever it is listed
    case: str
    statistic: str
    interval: Interval
    verdict: str
    form: str = "+.2f"  # the format of `interval`
    source: str = ""  # where the paper says it
    sample: tuple[float, ...] = ()  # a number from each trial, which tells two samples apart
    some: bool = False  # whether it is said of some cases only, and not of all
    logarithmic: bool = True
    size: str = ""  # the sample's size in words, where that is not a plain number of trials

    @property
    def effect(self) -> Interval:
        """The ratio or the share, with its 95% interval."""
        return self.interval.exp() if self.logarithmic else self.interval

    @property
    def trials(self) -> str:
        """How many trials the verdict rests on."""
        return self.size or f"{len(self.sample):,}"

    def text(self) -> str:
        """The effect, such as "0.11 [0.070, 0.18]" or "86% [73%, 94%]"."""
        if self.form.endswith("%"):
            percent = Interval(*(100 * share for share in self.effect))
            return ratio_text(percent, border=50, unit="%")
        return ratio_text(self.effect)


def mean_below(
    statement: str, source: str, case: str, statistic: str, sample: Array, limit: float = 0.0
) -> Claim:
    """The claim that the mean of a log ratio, of which each trial gives one, is below `limit`."""
    mean = mean_interval(sample)
    verdict = mean.below(limit)
    return Claim(statement, case, statistic, mean, verdict, source=source, sample=tuple(sample))


def mean_above(statement: str, source: str, case: str, statistic: str, sample: Array) -> Claim:
    """The claim that this mean is above 0, so that the ratio is above 1."""
    claim = mean_below(statement, source, case, statistic, sample)
    return claim._replace(verdict=claim.interval.above())


def mean_at_most(statement: str, source: str, case: str, statistic: str, sample: Array) -> Claim:
    """The claim that this mean is not above 0, so that the ratio is at most 1."""
    claim = mean_below(statement, source, case, statistic, sample)
    return claim._replace(verdict=claim.interval.at_most())


def find(claims: Iterable[Claim], words: str) -> dict[str, Claim]:
    """By case, the claims of the one statement that has these words. Empty if none has."""
    groups = [group for statement, group in by_statement(claims).items() if words in statement]
    if len(groups) > 1:
        raise ValueError(f"{words!r} is in {len(groups)} statements: give more words")
    return {claim.case: claim for group in groups for claim in group}


def overall(group: list[Claim]) -> str:
    """The verdict on a statement as a whole, which is said of all its cases or of some."""
    found = {claim.verdict for claim in group}
    if group[0].some:
        return _verdict(confirmed=CONFIRMED in found, contradicted=found == {CONTRADICTED})
    return _verdict(confirmed=found == {CONFIRMED}, contradicted=CONTRADICTED in found)


def outcomes(claims: Iterable[Claim]) -> Counter[str]:
    """How many statements have each verdict."""
    return Counter(map(overall, by_statement(claims).values()))


def in_words(group: list[Claim]) -> str:
    """The verdict on one statement, which names the cases in which it is not confirmed."""
    found = {claim.verdict for claim in group}
    if found == {NOT_SETTLED} and len(group) > 1:
        return "No case is settled"
    if len(found) == 1:
        return found.pop().capitalize() + (" in every case" if len(group) > 1 else "")
    if group[0].some:
        return f"{overall(group).capitalize()}. One confirmed case is enough for this claim"
    sentences = []
    for verdict in CONTRADICTED, NOT_SETTLED:
        if named := [claim.case for claim in group if claim.verdict == verdict]:
            sentences.append(f"{verdict.capitalize()}: {'; '.join(named)}")
    if CONFIRMED in found:
        sentences.append("Confirmed in the other cases")
    return ". ".join(sentences)


def by_statement(claims: Iterable[Claim]) -> dict[str, list[Claim]]:
    """The cases of each statement, in the order in which they come."""
    groups: dict[str, list[Claim]] = {}
    for claim in claims:
        groups.setdefault(claim.statement, []).append(claim)
    return groups


__getattr__ = legacy.forwarded("tables", "count", "summary", table="every_verdict")
