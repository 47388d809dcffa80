"""The page docs/claims.md, which lists every claim with its evidence.

After the results have changed, `python -m eki_replication.evidence.claims.listing` writes it again.
"""

from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path

import xarray as xr

from eki_replication.evidence import verdicts
from eki_replication.evidence.claims.overview import at_papers_trials, second_look
from eki_replication.evidence.tables import Table
from eki_replication.evidence.verdicts import CONFIRMED, CONTRADICTED, NOT_SETTLED, OURS, Claim
from eki_replication.experiments import results

_OPENING = """\
# Every claim, with its evidence

This page lists what [Vernon, Bach and Dunbar (2025)](references.md), "the paper", say about \
their experiments. The claims are in our words, and some questions of our own follow them. In \
short, momentum does lower the cost faster, as the paper says. However, a lower cost is not always \
nearer to the truth, and a longer time step sometimes does better than momentum.

## How to read this page

[The glossary](glossary.md) explains the terms. A *plain* run is one without momentum, and the \
*truth* is the set of parameters that made the data.

A claim is tried in one or more *cases*, which come from the paper's four figures. They plot the \
cost against the iteration. A run has 100 iterations, except in Figure B.2, where it has 500. \
Every \
average of ratios is a geometric mean. We use the settings of the authors' scripts, which differ \
from those printed in the paper.

| cases | what they are |
| :-- | :-- |
| such as "Darcy EKI" | [Figure 1](../notebooks/01_main_comparison.ipynb) runs three methods on \
three test problems. The methods are EKI, ETKI and UKI. The problems are called Exp Sin, \
Lorenz 96 and Darcy. |
| original, recursive, constant | [Figure B.2](../notebooks/02_momentum_coefficients.ipynb) tries \
three rules for the strength of the momentum, its *coefficient*, with EKI on Exp Sin. The first \
two start weak and grow. The other figures use the recursive rule. |
| such as "10 members" | [Figure D.3](../notebooks/03_ensemble_sizes.ipynb) varies the size of \
the ensemble, with EKI on Darcy. |
| such as "Δt = 0.25" | [Figure D.4](../notebooks/04_time_steps.ipynb) varies the time step, with \
EKI on Exp Sin. |

Each case has a measured *effect*, which is usually a ratio of two costs. A ratio of 0.25 means \
that the cost with momentum is a quarter of the cost without, and a ratio of 1 means that momentum \
changes nothing. The brackets hold a 95% interval. A case is **confirmed** if the claim is true of \
every value in that interval, and **contradicted** if it is true of none. Otherwise the case is \
**not settled**. If the cost of some trial grew out of control, the effect is "not computed". A \
verdict says nothing about size, so read the ratio too. [How a verdict is reached]\
(replication.md#how-a-verdict-is-reached) has the details.

Where the paper's number of trials left a case open, the chapter [Robustness]\
(../notebooks/10_robustness.ipynb) took a *second look* with more trials. Those trials often \
bear on other claims too. Each table adds a row for them wherever they do. Trust \
such a row less if its interval only just settles the case, since looking twice gives chance two \
opportunities.

The command `python -m eki_replication.evidence.claims.listing` writes this page from \
the stored results, and a test keeps the two equal."""


def _tally(claims: list[Claim]) -> str:
    count = verdicts.outcomes(claims)
    return (
        f"{count[CONFIRMED]} confirmed, {count[CONTRADICTED]} contradicted "
        f"and {count[NOT_SETTLED]} not settled"
    )


def _row(claim: Claim, case: str) -> dict[str, str]:
    return {
        "case": case,
        "trials": claim.trials,
        "effect [95% interval]": claim.text(),
        "verdict": claim.verdict,
    }


def _section(first: list[Claim], final: list[Claim]) -> Iterator[str]:
    """One statement. `first` has its cases at the paper's trials, and `final` after more."""
    source = "" if first[0].source == OURS else f" ({first[0].source})"
    yield f"### {first[0].statement}{source}"
    before, after = verdicts.in_words(first), verdicts.in_words(final)
    if before == after:
        yield f"{after}."
    else:
        yield f"*With the paper's number of trials:* {before}."
        yield f"*After the second look:* {after}."
    pairs = zip(first, final, strict=True)
    for statistic, group in groupby(pairs, key=lambda pair: pair[0].statistic):
        rows = []
        for claim, again in group:
            rows.append(_row(claim, claim.case))
            if len(again.sample) > len(claim.sample):
                rows.append(_row(again, f"{claim.case}, second look"))
        yield f"The effect is {statistic}."
        yield Table(rows).markdown()


def _sections(first: list[Claim], final: list[Claim]) -> Iterator[str]:
    later = verdicts.by_statement(final)
    for statement, group in verdicts.by_statement(first).items():
        yield from _section(group, later[statement])


def page(datasets: Mapping[str, xr.Dataset]) -> str:
    """The whole of docs/claims.md, from the results of the notebooks."""
    claims = at_papers_trials(datasets)
    papers = [claim for claim in claims if claim.source != OURS]
    ours = [claim for claim in claims if claim.source == OURS]
    final = second_look(papers, datasets)
    paragraphs = [
        _OPENING,
        "## The paper's claims",
        "A claim as a whole is confirmed if it is confirmed in every case that the paper claims. "
        f"With the paper's number of trials, that makes {_tally(papers)}. "
        f"After the second look it makes {_tally(final)}.",
        *_sections(papers, final),
        "## Our own questions",
        *_sections(ours, second_look(ours, datasets)),
    ]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    Path("docs/claims.md").write_text(page(results.load_all(Path())), "utf-8", newline="\n")
