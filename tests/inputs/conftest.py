import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    rng, n = np.random.default_rng(0), 60
    return pd.DataFrame(
        {
            "y": rng.lognormal(size=n),
            "x": rng.uniform(0.1, 3, n),
            "z": rng.normal(size=n),
            "a.b": rng.normal(size=n),
            "k": rng.integers(4, 7, n),
            "g": rng.choice(["a", "b", "c"], n),
            "flag": rng.random(n) > 0.5,
        },
        index=np.arange(n) + 100,
    )
