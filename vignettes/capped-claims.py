# %% [markdown]
# # Claims capped at policy limits
#
# An insurer records what it paid, and pays no more than the policy's limit. How large is the 1-in-1,000 loss before any
# limit? These are the 1,500 general liability claims of Frees and Valdez (1998), "Understanding relationships using
# copulas", in US dollars. They come with R's evd package, which marks those that reached their limit.

# %%
import io
import subprocess

import pandas as pd

script = 'd <- evd::lossalae; d$capped <- seq_len(nrow(d)) %in% attr(d, "capped"); write.csv(d, row.names = FALSE)'
claims = pd.read_csv(io.BytesIO(subprocess.run(["Rscript", "-e", script], check=True, capture_output=True).stdout))

# %% [markdown]
# ## The fit
#
# A capped claim says only that the loss was at least so much. `censored=` gives it that part in the likelihood.

# %% Diagnostics of the censored fit, in which each capped claim is filled in from the fitted tail
from emistats import emi

fit = emi("Loss ~ 1", claims, tau0=0.9, censored="capped")
losses = fit.bootstrap().predict(claims.head(1), tau=[0.99, 0.999]).droplevel(1)
print(fit.summary(), losses.round(-3), sep="\n\n")
fit.plot()

# %% [markdown]
# The note on clusters arises because the rows are sorted by size, and can be ignored.
#
# ## If the limits are ignored

# %%
naive = emi("Loss ~ 1", claims, tau0=0.9).predict(claims.head(1), tau=0.999).item()

# %% tags=["remove-cell"]
assert naive < 0.8 * losses.estimate[0.999]

# %% [markdown]
# Only {{ claims.capped.sum() }} claims are capped, but they are among the largest. Taken at face value they put the
# 0.999 quantile at {{ naive / 1e6:.1f }} million. Allowing for the limits gives {{ losses.estimate[0.999] / 1e6:.1f }}
# million, with a 95% interval from {{ losses.lower[0.999] / 1e6:.1f }} to {{ losses.upper[0.999] / 1e6:.1f }}.
#
# This takes the limit to say nothing of the loss. Where larger risks buy higher limits, put what describes the risk in
# the formula. [Claims](../docs/fitting.md#claims) has that, and offsets for exposure.
