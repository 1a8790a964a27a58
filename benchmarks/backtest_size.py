"""How often each test of forecasts rejects at 5% when the forecasts are right: python -m benchmarks.backtest_size."""

import numpy as np

from emistats.online.backtest import forecast_tests as tests


def rejection_rates(n: int, chance: float, replications: int) -> dict[str, float]:
    """The response is exponential with a varying scale. An undefined test counts as no rejection."""
    rng, rejected = np.random.default_rng(n), []
    for _ in range(replications):
        scale, survival = rng.uniform(1, 2, n), rng.random(n)
        y, forecast, hits = -scale * np.log(survival), -scale * np.log(chance), survival < chance
        # Two rivals with errors of the same distribution have the same expected loss.
        errors = y - forecast * rng.lognormal(0, 0.2, (2, n))
        outcomes = {
            "kupiec": tests.kupiec(hits, chance),
            "christoffersen": tests.conditional_coverage(hits, chance),
            "independence": tests.independence(hits),
            "dynamic_quantile": tests.dynamic_quantile(hits, forecast, chance),
            "expected_shortfall": tests.cumulative_violations(hits * (1 - survival / chance), chance),
            "diebold_mariano": tests.diebold_mariano(*(errors * (1 - chance - (errors < 0)))),
        }
        rejected.append([outcome.p_value < 0.05 for outcome in outcomes.values()])
    return dict(zip(outcomes, np.mean(rejected, axis=0), strict=True))


if __name__ == "__main__":
    for n, chance in [(250, 0.01), (1000, 0.01), (5000, 0.01), (2000, 0.05)]:
        rates = rejection_rates(n, chance, 4000)
        print(f"{n} rows at {1 - chance}:", ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items()))
