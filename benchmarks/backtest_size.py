"""How often each test of forecasts rejects at 5% when the forecasts are right: python -m benchmarks.backtest_size."""

import numpy as np
from scipy.special import log_ndtr

from emistats.online.backtest import forecast_tests as tests
from emistats.online.backtest.battery import Battery
from emistats.online.backtest.lights import PERIOD, Lights


def hazards(rng: np.random.Generator, n: int, span: int) -> np.ndarray:
    """Standard exponentials that rise with the overlapping sums of `span` normal returns."""
    return -log_ndtr(-np.convolve(rng.normal(size=n + span - 1), np.ones(span), "valid") / np.sqrt(span))


def rejection_rates(
    n: int, chance: float, replications: int, exact: bool = False, span: int = 1, horizon: int = 1
) -> dict[str, float]:
    """The response is exponential with a varying scale, and spans `span` rows; the tests are told `horizon`.

    An undefined test counts as no rejection.
    """
    rng, rejected = np.random.default_rng(n), []
    scale = rng.uniform(1, 2, n)
    forecast = -scale * np.log(chance)
    battery = Battery(forecast, np.arange(n), chance, horizon, exact)
    for _ in range(replications):
        hazard = hazards(rng, n, span)
        y = scale * hazard
        outcomes = battery.run(y > forecast, 1 - np.exp(-hazard) / chance)
        # Two rivals with errors of the same distribution have the same expected loss. Errors last as the overlap does.
        noise = [np.convolve(rng.normal(0, 0.2, n + span - 1), np.ones(span), "valid") for _ in range(2)]
        factors = np.exp(np.array(noise) / np.sqrt(span))
        errors = y - forecast * factors
        joint = tests.fz0(y, forecast * factors, (forecast + scale) * factors, chance)
        outcomes["diebold_mariano"] = tests.diebold_mariano(*(errors * (1 - chance - (errors < 0))), horizon)
        outcomes["diebold_mariano_joint"] = tests.diebold_mariano(*joint, horizon)
        rejected.append([outcome.p_value < 0.05 for outcome in outcomes.values()])
    return dict(zip(outcomes, np.mean(rejected, axis=0), strict=True))


def zone_rates(replications: int, span: int, horizon: int) -> dict[str, float]:
    """How often a period of right 0.99 forecasts is yellow, and red."""
    rng = np.random.default_rng(span)
    series = (hazards(rng, PERIOD, span) > -np.log(0.01) for _ in range(replications))
    zones = [Lights(hits, np.arange(PERIOD), 0.01, horizon).zone() for hits in series]
    return {zone: zones.count(zone) / replications for zone in ("yellow", "red")}


def show(case: str, rates: dict[str, float]) -> None:
    print(f"{case}:", ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items()), flush=True)


if __name__ == "__main__":
    for n, chance in [(250, 0.01), (1000, 0.01), (5000, 0.01), (2000, 0.05)]:
        for exact in (False, True):
            kind = "exact" if exact else "asymptotic"
            show(f"{n} rows at {1 - chance}, {kind}", rejection_rates(n, chance, 4000, exact))
    for n, chance, span, horizon in [
        (2500, 0.01, 10, 1),
        (2500, 0.01, 10, 10),
        (500, 0.01, 10, 10),
        (2500, 0.05, 5, 5),
    ]:
        rates = rejection_rates(n, chance, 2000, True, span, horizon)
        show(f"{n} rows at {1 - chance}, exact, spanning {span}, horizon={horizon}", rates)
    for span, horizon in [(1, 1), (10, 1), (10, 10)]:
        show(f"a period at 0.99, spanning {span}, horizon={horizon}", zone_rates(4000, span, horizon))
