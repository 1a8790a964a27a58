"""The automatic tail against the truth, averaged over samples so small that a bias would show."""

import numpy as np
import pytest
from scipy.stats import genpareto

from emistats import emi


@pytest.mark.filterwarnings("ignore::emistats.EmiWarning")
def test_the_mean_shape_of_small_gpd_samples_is_the_true_one():
    # The prior is centred on this shape, so it pulls neither way. The mean has a standard error of 0.004.
    samples = genpareto.rvs(0.15, size=(300, 500), random_state=0)
    shapes = [emi("y ~ 1", {"y": y}, tail="conditional", validate=False).tail_params()["shape"][0] for y in samples]
    assert np.mean(shapes) == pytest.approx(0.15, abs=0.02)
