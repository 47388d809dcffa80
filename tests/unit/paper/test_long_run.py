"""The mathematics of notebooks 11 and 13: by computer algebra, and then against the package."""

import numpy as np
import pytest
import sympy as sp

import eki

t, c, x0, a, z = sp.symbols("t c x0 a z", positive=True)
SPREAD = x0 / (1 + c * x0**2 * t**2 / 8)
HALF = sp.Rational(1, 2)
S = sp.sqrt(1 + 8 / c) / 2
RESIDUAL = sp.hyper([HALF + S, HALF - S], [2], z)


def inertia(f, friction=3):
    return f.diff(t, 2) + friction / t * f.diff(t)


def hypergeometric(r, slope, bend):
    return z * (1 - z) * bend + 2 * (1 - z) * slope + 2 / c * r


def test_the_closed_form_solves_the_equation_of_the_spread_from_rest():
    assert sp.simplify(inertia(SPREAD) + c * SPREAD**3) == 0
    assert (SPREAD.subs(t, 0), SPREAD.diff(t).subs(t, 0)) == (x0, 0)


def test_ekis_cost_falls_as_the_fourth_power_of_time():
    residual = SPREAD.subs(c, 1) / x0
    assert sp.simplify(inertia(residual) + SPREAD.subs(c, 1) ** 2 * residual) == 0
    assert sp.limit(t**4 * residual**2, t, sp.oo) == 64 / x0**4


def test_the_lost_share_of_the_spread_makes_the_residuals_equation_hypergeometric():
    r, slope, bend = sp.symbols("r slope bend")  # r and its derivatives with respect to z
    clock = 1 - SPREAD / x0
    in_time = bend * clock.diff(t) ** 2 + slope * inertia(clock) + SPREAD**2 * r
    in_z = hypergeometric(r, slope, bend).subs(z, clock)
    assert sp.simplify(in_time - c * SPREAD**2 / 2 * in_z) == 0


def test_the_series_of_the_residual_solves_that_equation():
    terms = [sp.rf(HALF + S, n) * sp.rf(HALF - S, n) / sp.rf(2, n) for n in range(5)]
    r = sum(sp.expand(term) * z**n / sp.factorial(n) for n, term in enumerate(terms))
    left = sp.expand(hypergeometric(r, r.diff(z), r.diff(z, 2)))
    assert [left.coeff(z, n) for n in range(4)] == [0] * 4


@pytest.mark.parametrize("power, end", [(1, 0.0), (HALF, -0.0781)])
def test_where_the_residual_ends(power, end):
    formula = float((-c / (2 * sp.pi) * sp.cos(sp.pi * S)).subs(c, power))
    assert float(sp.hyperexpand(RESIDUAL.subs({c: power, z: 1}))) == pytest.approx(formula)
    assert formula == pytest.approx(end, abs=5e-5)


def test_time_drops_out_on_a_logarithmic_clock():
    s, w, rho = sp.Symbol("s", real=True), sp.Function("w"), sp.Function("rho")
    x, r = w(sp.log(t)) / t, rho(sp.log(t)) / t
    for f, equation, force in [
        (w(s), inertia(x, a) + c * x**3, (a - 2) * w(s) - c * w(s) ** 3),
        (rho(s), inertia(r, a) + x**2 * r, (a - 2 - w(s) ** 2) * rho(s)),
    ]:
        ours = (t**3 * equation).subs(t, sp.exp(s)).doit()
        assert sp.simplify(ours - (f.diff(s, 2) + (a - 3) * f.diff(s) - force)) == 0


def test_etkis_best_friction_is_where_the_spring_stops_oscillating():
    mu = sp.Symbol("mu")
    spring = mu**2 + (a - 3) * mu + (a - 2)
    assert sp.expand(sp.discriminant(spring, mu)) == a**2 - 10 * a + 17
    best = max(sp.solve(sp.discriminant(spring, mu), a))
    assert best == 5 + 2 * sp.sqrt(2)

    def slope(friction):
        return max(float(2 * sp.re(root) - 2) for root in sp.solve(spring.subs(a, friction), mu))

    assert slope(6) == pytest.approx(1 - 6)
    assert slope(9) == pytest.approx(1 - 9 + 8**0.5)
    assert slope(7) > slope(best) < slope(8)


def test_with_our_momentum_the_residual_is_a_bessel_function_whatever_the_stiffness():
    """Here t is the iteration, and Δt x² = 1 / (c t). A constant boost changes the stiffness."""
    b, stiffness = sp.symbols("b stiffness", positive=True)  # b = 1 / c
    r = t ** (-1 - b / 2) * sp.besselj(2 + b, 2 * sp.sqrt(stiffness * t))
    assert sp.simplify(inertia(r, 3 + b) + stiffness / t * r) == 0


@pytest.mark.parametrize("boost", [0.0, 5.0])
@pytest.mark.parametrize("method, power", [(eki.EKI, 1), (eki.ETKI, 0.5)])
def test_holding_back_gives_the_derived_spread_and_slope(method, power, boost, monkeypatch):
    monkeypatch.setattr("eki_toolbox.extensions.momentum.turned_back", lambda *_: False)
    monkeypatch.setattr("eki_toolbox.extensions.momentum.boost", lambda *_: boost)
    inversion = method([[2.0], [4.0]], [0.0], 1.0, dt=0.1, momentum="auto")
    for _ in range(count := 1600):
        inversion.tell(inversion.ask())
    variance = inversion.ensemble.var() / power  # ETKI divides by N − 1
    assert 0.1 * variance == pytest.approx(1 / (power * count), rel=0.05)
    costs = inversion.history.cost.values
    early, late = (costs[first : 2 * first].mean() for first in (count // 8, count // 2))
    assert np.log(late / early) / np.log(4) == pytest.approx(-2.5 - 1 / power, abs=0.3)


@pytest.mark.parametrize("method, power", [(eki.EKI, 1), (eki.ETKI, HALF)])
def test_the_package_approaches_the_closed_forms_as_the_step_shrinks(method, power):
    spread = SPREAD.subs({c: power, x0: 2, t: 6})
    exact = np.array([spread / 2, RESIDUAL.subs({c: power, z: 1 - spread / 2})], float)
    width = 2 * float(power) ** 0.5  # x₀ = 2: ETKI divides its variance by N − 1
    errors = []
    for count in 300, 3000:
        inversion = method([[1 - width], [1 + width]], [0.0], 1.0, dt=(6 / count) ** 2)
        for _ in range(count):
            inversion.tell(inversion.ask())
        found = np.array([inversion.ensemble.std() / width, inversion.mean[0]])
        errors.append(np.abs(found - exact).max())
    assert errors[1] < min(errors[0] / 5, 1e-3)


def test_the_closed_form_solves_the_mean_field_equations_for_matrices():
    """The two matrices do not commute, so the order of the factors is tested too."""
    start, model = sp.Matrix([[2, 1], [1, 3]]), sp.Matrix([[1, 2], [0, 1], [3, -1]])
    m0, y = sp.Matrix([1, -2]), sp.Matrix([4, 0, 1])
    transform = (sp.eye(2) + t**2 / 8 * start * model.T * model).inv()
    mean = m0 + t**2 / 8 * transform * start * model.T * (y - model * m0)
    pull = transform * start * transform.T * model.T
    assert (inertia(transform) + pull * model * transform).applyfunc(sp.cancel).is_zero_matrix
    assert (inertia(mean) - pull * (y - model * mean)).applyfunc(sp.cancel).is_zero_matrix
