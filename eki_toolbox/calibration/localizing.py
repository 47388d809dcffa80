"""Check `localization=` and `inflation=` against the ensemble and the data, and store them."""

from collections.abc import Mapping
from typing import Any

from eki import checks
from eki.checks import Array
from eki.methods import EnsembleMethod, Method
from eki_toolbox.data.forms import Axis, Block
from eki_toolbox.data.matching import positions
from eki_toolbox.data.observations import Data
from eki_toolbox.extensions.correlation import ByCorrelation
from eki_toolbox.extensions.distance import ByDistance, Localization
from eki_toolbox.extensions.localized import Inflated, Localized
from eki_toolbox.extensions.tapers import Taper


def refuse(localization: Any, inflation: Any, where: str) -> None:
    """Name the option that was given where it cannot be used."""
    if localization is not None or _checked_inflation(inflation) != 1:
        name = "inflation" if localization is None else "localization"
        raise ValueError(
            f"{name} cannot be combined with {where}. It is for eki.EKI and eki.ETKI, with "
            'dt="misfit" or a number as dt: see docs/choosing.md'
        )


def _checked_inflation(inflation: Any) -> float:
    if not (checks.is_number(inflation) and inflation >= 1):
        raise ValueError(
            "inflation multiplies the deviations, so it must be a number of at least 1, "
            f"not {inflation!r}"
        )
    return float(inflation)


def _by_distance(unknowns: Array, seen: Array, radius: float, periods: Array, data: Data) -> Taper:
    linked = data.noise_cov.nonzero() if data.noise_cov.ndim == 2 else None
    return ByDistance(unknowns, seen, radius, periods, linked)  # type: ignore[arg-type]


def _taper(localization: Any, parameters: Axis, data: Data) -> Taper | None:
    if localization is None:
        return None
    if isinstance(localization, str) and localization == "correlation":
        return ByCorrelation()
    if not isinstance(localization, Localization):
        raise ValueError(
            f'localization must be None, "correlation" or an eki.Localization, not {localization!r}'
        )
    taper, (own, observed) = localization.taper, localization.rows
    if len(taper.unknowns) != (count := parameters.size):
        raise ValueError(
            f"parameter_coords has {len(taper.unknowns)} places, but the ensemble has {count} "
            "parameters. It needs a row for each"
        )
    if len(taper.observations) != data.size:
        raise ValueError(
            f"observation_coords has {len(taper.observations)} places, but y has {data.size} "
            "entries. It needs a row for each" + ", gaps included" * bool(data.gaps)
        )
    if own.bare and observed.bare and not (data.gaps or data.noise_cov.ndim == 2):
        return taper  # with the values that it has already worked out
    forms = Block("array", (parameters,)), Block("array", (own,))
    unknowns = taper.unknowns[positions(*forms, ("ensemble", "parameter_coords"))]
    rows = data.match("observation_coords", "observation_coords", Block("array", (observed,)))
    seen = taper.observations[rows[data.observed]]
    return _by_distance(unknowns, seen, taper.radius, taper.periods, data)


def _method(plain: EnsembleMethod, inflation: float, taper: Taper | None, data: Data) -> Method:
    if taper is None:
        return plain if inflation == 1 else Inflated(plain.transform, plain.entropy, inflation)
    observations = data.y, data.noise_cov, data.observed
    return Localized(plain.transform, plain.entropy, inflation, taper, *observations)


def extended(
    plain: EnsembleMethod, localization: Any, inflation: Any, parameters: Axis, data: Data
) -> Method:
    """The method with these options. `parameters` is that axis of the user's ensemble."""
    taper = _taper(localization, parameters, data)
    if isinstance(taper, ByDistance):
        taper.warn_of_reach()
    return _method(plain, _checked_inflation(inflation), taper, data)


def state(method: Method) -> dict[str, Any]:
    """What a checkpoint holds of these options. It is nothing if they were not used."""
    if not isinstance(method, Inflated):
        return {}
    inflation = {"inflation": method.inflation}
    if not isinstance(method, Localized):
        return inflation
    if not isinstance(taper := method.taper, ByDistance):
        return inflation | {"localization": "correlation"}
    return inflation | {
        "localization": "distance",
        "parameter_coords": taper.unknowns,
        "observation_coords": taper.observations,
        "radius": taper.radius,
        "period": taper.periods,
    }


def restore(plain: EnsembleMethod, stored: Mapping[str, Any], data: Data) -> Method:
    taper: Taper | None = None
    if stored.get("localization") == "correlation":
        taper = ByCorrelation()
    elif stored.get("localization") == "distance":
        places = stored["parameter_coords"], stored["observation_coords"]
        taper = _by_distance(*places, stored["radius"], stored["period"], data)
    return _method(plain, stored.get("inflation", 1.0), taper, data)
