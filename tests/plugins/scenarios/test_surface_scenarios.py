import datetime as dt

import numpy as np
import pytest

from margrave_core.errors import ConvergenceError, InputError
from margrave_core.numerics import many_fits
from tests.support import black_scholes, build
from tests.surface_support import GRID, SPOT, VOL, context_of, history_of, simulated_surfaces


def generate(context, name, **parameters):
    return build("scenario-generator", name, **parameters).generate([SPOT, VOL], context)


@pytest.fixture(scope="module")
def noisy():
    return history_of(*simulated_surfaces(260, noise=0.001))


def test_one_component_of_a_surface_with_one_factor_is_plain_fhs():
    level = np.cumsum(np.random.default_rng(0).normal(0, 0.003, 260))
    context = context_of(history_of(0.3 + level[:, None, None] * (1 + 2 * GRID.log_moneyness)), 2)
    found, plain = generate(context, "pca-fhs", components=1), generate(context, "fhs")
    assert found.levels[VOL] == pytest.approx(plain.levels[VOL], abs=1e-10)
    assert found.labels == plain.labels


def test_components_span_the_scenarios_and_what_is_left_out_is_reported(noisy):
    context = context_of(noisy)
    moves = generate(context, "pca-fhs", components=2).levels[VOL] - context.market.level(VOL)
    assert np.linalg.matrix_rank(moves.reshape(len(moves), -1), tol=1e-10) == 2
    past = np.diff(context.market.series(VOL).values, axis=0).reshape(len(moves), -1)
    sizes = np.linalg.svd(past / np.linalg.norm(past, axis=0), compute_uv=False) ** 2
    assert any(f"leaves out {sizes[2:].sum() / sizes.sum():.1%}" in note for note in context.notes)


def test_with_the_residual_and_no_rescaling_it_is_historical_simulation(noisy):
    context = context_of(noisy, 2)
    found = generate(context, "pca-fhs", components=2, residual=True, floor=1e3)
    assert found.levels[VOL] == pytest.approx(generate(context, "historical").levels[VOL], abs=1e-12)


def test_smile_scenarios_replay_the_changes_of_known_parameters():
    rng, sabr = np.random.default_rng(1), build("smile", "sabr")
    logs, tilts = (np.cumsum(rng.normal(0, 0.03, (12, 1, 1)), axis=0) for _ in range(2))

    def surfaces(logs, tilts):
        parameters = {"alpha": 0.2 * np.exp(logs), "rho": 0.9999 * np.tanh(tilts - 0.5), "nu": 1.2}
        return sabr.volatility(parameters, GRID.log_moneyness, GRID.times[:, None])

    context = context_of(history_of(surfaces(logs, tilts)), 2)
    found = generate(context, "smile-fhs", smile={"use": "sabr", "stiffness": 0}, lookback=10, floor=1e3)
    expected = surfaces(*(each[-1] + each[2:] - each[:-2] for each in (logs, tilts)))
    assert found.levels[VOL] == pytest.approx(expected, abs=1e-6)
    assert max(context.notes.details["fit of sabr to X vol"]["rmse"]) < 1e-7


def test_past_days_are_fitted_once_and_the_result_does_not_depend_on_it(noisy, monkeypatch):
    earlier, memo, fitted = dt.date(2024, 6, 13), {}, []
    fresh = generate(context_of(noisy, as_of=earlier), "smile-fhs").levels[VOL]
    smile = type(build("smile", "ssvi"))
    fit_many = smile.fit_many
    monkeypatch.setattr(
        smile, "fit_many", lambda self, k, *rest: fitted.append(len(k)) or fit_many(self, k, *rest)
    )
    for date in (dt.date(2024, 6, 12), None, earlier):
        reused = generate(context_of(noisy, as_of=date, memo=memo), "smile-fhs").levels[VOL]
    assert sum(fitted) == 260 * len(GRID.times)
    assert np.array_equal(fresh, reused)


def test_smile_scenarios_refuse_failed_fits_and_a_rule_they_would_ignore(noisy, monkeypatch):
    with pytest.raises(ValueError, match="own coordinates"):
        build("scenario-generator", "smile-fhs", returns={"vol": "log"})
    monkeypatch.setattr(many_fits, "_MOST_STEPS", 1)
    with pytest.raises(ConvergenceError, match="did not converge"):
        generate(context_of(noisy), "smile-fhs")


def penalty(surface):
    """Written out from the definition."""
    strikes = np.column_stack([np.zeros(len(GRID.times)), np.exp(GRID.log_moneyness)])
    calls = np.column_stack(
        [np.ones(len(GRID.times)), black_scholes(1, strikes[:, 1:], GRID.times[:, None], surface)]
    )
    slopes = np.diff(calls) / np.diff(strikes)
    calendar = [calls[n] - np.interp(strikes[n], strikes[n + 1], calls[n + 1]) for n in range(len(calls) - 1)]
    return sum(np.maximum(each, 0).sum() for each in (slopes, -np.diff(slopes), calendar))


@pytest.mark.parametrize(
    ("weighting", "weigh"), [("inverse", lambda x: 1 / (1 + x)), ("exponential", lambda x: np.exp(-x))]
)
def test_weights_fall_with_the_penalty_and_the_effective_number_is_reported(noisy, weighting, weigh):
    context = context_of(noisy)
    found = generate(context, "arbitrage-weighted", base="historical", strength=0.5, weighting=weighting)
    weights = weigh(0.5 * np.array([penalty(surface) for surface in found.levels[VOL]]))
    weights /= weights.sum()
    assert np.ptp(weights) > 1e-4
    assert found.weights == pytest.approx(weights, rel=1e-6)
    assert any(f"259 scenarios count as {1 / (weights**2).sum():.0f}" in note for note in context.notes)


def test_weights_multiply_those_of_the_wrapped_generator(noisy):
    once = {"use": "arbitrage-weighted", "weighting": "exponential", "strength": 0.2}
    twice = generate(
        context_of(noisy), "arbitrage-weighted", base=once, weighting="exponential", strength=0.3
    )
    direct = generate(context_of(noisy), "arbitrage-weighted", weighting="exponential", strength=0.5)
    assert twice.weights == pytest.approx(direct.weights)


def test_scenarios_without_arbitrage_keep_equal_weights():
    assert generate(context_of(history_of(*simulated_surfaces(260))), "arbitrage-weighted").weights is None


def test_weights_that_leave_too_few_scenarios_are_refused(noisy):
    with pytest.raises(InputError, match="Lower the strength"):
        generate(context_of(noisy), "arbitrage-weighted", weighting="exponential", strength=1e4)
