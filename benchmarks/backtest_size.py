"""How often each test of forecasts rejects at 5% when the forecasts are right."""

import numpy as np
from scipy.special import log_ndtr

from benchmarks.page import Run, table
from emistats.backtesting import forecast_tests as tests
from emistats.backtesting.battery import Battery
from emistats.backtesting.lights import PERIOD, Lights

TESTS = {
    "kupiec": "Kupiec",
    "independence": "independence",
    "christoffersen": "Christoffersen",
    "dynamic_quantile": "dynamic quantile",
    "expected_shortfall": "shortfall",
    "diebold_mariano": "Diebold-Mariano",
    "diebold_mariano_joint": "joint",
}
_PLAIN = [(250, 0.01), (1000, 0.01), (5000, 0.01), (2000, 0.05)]
CASES = [  # rows, chance, replications, exact, span, horizon
    *((n, chance, 4000, exact, 1, 1) for n, chance in _PLAIN for exact in (False, True)),
    (2500, 0.01, 2000, True, 10, 1),
    (2500, 0.01, 2000, True, 10, 10),
    (500, 0.01, 2000, True, 10, 10),
    (2500, 0.05, 2000, True, 5, 5),
]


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


def sizes(run: Run) -> str:
    rows = []
    for n, chance, replications, exact, span, horizon in CASES:
        rates = rejection_rates(n, chance, run.count(replications), exact, span, horizon)
        case = [f"{n:,}, {1 - chance:g}", f"{span}, {horizon}", "exact" if exact else "asymptotic"]
        rows.append([*case, *(f"{rates[test]:.1%}" for test in TESTS)])
    zones = [
        [f"{span}, {horizon}", *(f"{rate:.1%}" for rate in zone_rates(run.count(4000), span, horizon).values())]
        for span, horizon in [(10, 1), (10, 10)]
    ]
    lights = table(["span, `horizon`", "yellow periods at 0.99", "red periods"], zones)
    return table(["rows, tau", "span, `horizon`", "p-values", *TESTS.values()], rows) + "\n\n" + lights
