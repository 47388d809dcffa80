"""The numbers that the README and the overview state, in the words in which they state them."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from eki_replication.chapters.prose import word
from eki_replication.evidence import claims, race, verdicts
from eki_replication.evidence.claims import other_steps
from eki_replication.experiments import results


def _figure_1(data: xr.Dataset) -> dict[str, str]:
    ends = claims.ends_lower(data)
    lower = [claim.case for claim in ends if claim.verdict == verdicts.CONFIRMED]
    further = [c for c in claims.closer_to_truth(data) if c.verdict == verdicts.CONTRADICTED]
    saved = [share for case, share in claims.shares_saved(data).items() if case in lower] or [0]
    found = {
        "lower": word(len(lower)),
        "further": word(len(further)),
        "saved": f"{min(saved):.0%} to {max(saved):.0%}",
    }
    for claim in ends:
        if claim.case == "Darcy ETKI":
            found["darcy_trials"] = str(len(claim.sample))
            found["darcy_etki"] = f"{claim.effect.low:.2g} to {claim.effect.high:.2g}"
    return found


def _verdicts(datasets: Mapping[str, xr.Dataset]) -> dict[str, str]:
    papers = [claim for claim in claims.everything(datasets) if claim.source != verdicts.OURS]
    counts = verdicts.outcomes(papers)
    return {
        "claims": word(counts.total()),
        "confirmed": word(counts[verdicts.CONFIRMED]),
        "not_settled": word(counts[verdicts.NOT_SETTLED]),
        "contradicted": word(counts[verdicts.CONTRADICTED]),
    }


def _remedies(needed: xr.DataArray) -> dict[str, str]:
    """Each entrant's median iterations where the plain method arrives after more than 30."""
    runs = needed.to_series().dropna().unstack("entrant")
    slow = runs[(runs["plain"] > 30) & np.isfinite(runs["plain"])]
    return {str(entrant): f"{median:.0f}" for entrant, median in slow.median().items()}


def of(datasets: Mapping[str, xr.Dataset]) -> Mapping[str, str]:
    """Each number by name. It is "?" if the results that it comes from are missing."""
    parts = defaultdict(dict, {name[:2]: results.split(data) for name, data in datasets.items()})
    found = defaultdict(lambda: "?", _verdicts(datasets))
    if "main" in parts["01"]:
        found |= _figure_1(parts["01"]["main"])
    if "steps" in parts["05"]:
        largest = float(
            parts["05"]["steps"]["difference"].loc[{"momentum": ["none", "recursive"]}].max()
        )
        found["agreement"] = "one part in a billion" if largest < 1e-9 else f"{largest:.0e}"
    if "rival" in parts["10"]:
        needed = np.array(list(other_steps.iterations_to_match(parts["10"]["rival"]).values()))
        found["rivalled"] = word(np.isfinite(needed).sum())
        found["rival_iterations"] = str(parts["10"]["rival"].sizes["iteration"])
    if "momentum" in parts["08"].get("main", {}):
        found["fewer"] = f"{race.times_fewer_runs(parts['08']['main']):.1f}"
        found["fewer_early"] = f"{race.times_fewer_runs(parts['08']['main'], 10):.1f}"
    if "main" in parts["15"]:
        found |= _remedies(parts["15"]["main"]["needed"])
    return found
