# %% [markdown]
# # From a fit to a paper
#
# Does the VIX only shift the large losses of the stock market, or does it spread them out as well? We answer in a
# short LaTeX article, [article.pdf](article/article.pdf), in which no estimate is typed by hand: the package writes the
# tables and figures, and the numbers in the text are macros. This needs `pdflatex` with booktabs.
#
# ## The analysis
#
# Two models share a threshold. In one, the GPD beyond it has a constant scale; in the other, the scale is a power of
# the VIX. Each bootstrap is drawn once and used for every table and figure, so that they agree.

# %%
import os
import subprocess
from pathlib import Path

from matplotlib import pyplot

from emistats import backtest, compare, datasets, emi

market = datasets.load_market()
formula = "loss ~ marketret + vix"
constant = emi(formula, market, tail="regression", scale="~ 1")
varying = emi(formula, market, tail="regression", scale="~ log(vix)")
boots = [fit.bootstrap(scheme="block", seed=1) for fit in (constant, varying)]

models = compare(constant, varying, names=["Constant scale", "VIX scale"], boot=boots)
record = backtest(formula, market, tau=0.99, window=520, step=13, tail="regression", scale="~ log(vix)")
print(models)

# %% [markdown]
# The constant scale is too small in stormy weeks, and its warning goes with it into the table's notes.
#
# ## Tables
#
# `to_latex` gives a whole float, with its notes, that needs only booktabs. The same objects have `to_markdown`,
# `to_html` and `to_csv`: see [tables](../docs/tables.md).

# %%
folder = Path("article")
folder.mkdir(exist_ok=True)

latex = models.to_latex(caption="Two models for the tail of weekly S&P 500 losses", label="tab:models")
(folder / "models.tex").write_text(latex)
(folder / "backtest.tex").write_text(record.summary().to_latex(caption="Backtest of the VIX scale", label="tab:test"))
print(*latex.splitlines()[:12], "...", sep="\n")

# %% [markdown]
# A caption is plain text, so the ampersand was escaped for us.
#
# ## Figures
#
# Each plot draws on the axes that you give it. Make the figure as wide as it will be printed, and its labels keep their
# size. Font type 42 embeds TrueType, which publishers prefer, and without a date the file is the same on every run.

# %% The 0.99 quantile of the loss against the VIX, and the QQ plot of the excesses
figure, (left, right) = pyplot.subplots(1, 2, figsize=(6.3, 2.9), layout="constrained")
varying.plot("quantile", x="vix", tau=0.99, boot=boots[1], ax=left)
varying.plot("qq", ax=right)
left.set(xlabel="VIX in the week before", ylabel="Loss (%)")
with pyplot.rc_context({"pdf.fonttype": 42}):
    figure.savefig(folder / "fit.pdf", metadata={"CreationDate": None})

# %% [markdown]
# ## Numbers in the text

# %%
power = boots[1].conf_int().loc["log scale: log(vix)"]
numbers = {
    "Weeks": f"{varying.nobs:,}",
    "Power": f"{power.estimate:.2f}",
    "PowerInterval": f"{power.lower:.2f} to {power.upper:.2f}",
    "Doubling": f"{2**power.estimate:.1f}",
    "Tested": f"{record.nobs:,}",
    "Observed": f"{record.forecasts.exceeded.sum()}",
    "Expected": f"{record.nobs * 0.01:.0f}",
    "Coverage": f"{record.tests.p_value['kupiec']:.2f}",
    "Independence": f"{record.tests.p_value['independence']:.3f}",
}
macros = "".join(f"\\newcommand{{\\{name}}}{{{value}}}\n" for name, value in numbers.items())
(folder / "numbers.tex").write_text(macros)
print(macros)

# %% tags=["remove-cell"]
assert 0 < power.lower < 1 < power.upper
assert record.tests.p_value["kupiec"] > 0.05 > record.tests.p_value[["independence", "expected_shortfall"]].max()
assert record.tests.statistic["expected_shortfall"] > 0
assert list(market.date.dt.year.iloc[[0, -1]]) == [1990, 2022]

# %% [markdown]
# ## The article
#
# In your own work this is a file that you edit, and the script rewrites only what it includes.

# %%
ARTICLE = r"""\documentclass[a4paper]{article}
\usepackage[textwidth=6.3in, textheight=9.6in]{geometry}
\usepackage{booktabs, graphicx}
\pdftrailerid{}\pdfsuppressptexinfo=-1 % the same PDF in any folder
\input{numbers}
\title{The VIX and the tail of weekly stock market losses}
\author{}
\date{}

\begin{document}
\maketitle

\section{Model}
We study \Weeks{} weekly losses $Y$ of the S\&P~500, in percent, from 1990 to 2022. As in Li, Wang
and Hou~\cite{emi}, a linear quantile regression at $\tau_0 = 0.8$ sets a threshold $u(x)$, here
from the previous week's return and VIX. Unlike them, we fit a generalised Pareto distribution to
each week's excess over its own threshold. With shape $\gamma$ and scale $\sigma(x)$, the quantile is
\[
  Q(\tau \mid x) = u(x) + \frac{\sigma(x)}{\gamma}
  \left\{ \left( \frac{1 - \tau_0}{1 - \tau} \right)^{\gamma} - 1 \right\},
  \qquad \log \sigma(x) = a + b \log \mathrm{VIX}.
\]

\section{Results}
Table~\ref{tab:models} compares this model with one in which $b = 0$. We estimate $b = \Power$
(95\% block bootstrap interval \PowerInterval), so a doubling of the VIX multiplies the scale by
\Doubling. Figure~\ref{fig:fit} shows the fit. Out of sample (Table~\ref{tab:test}), the 0.99
quantile was exceeded in \Observed{} of \Tested{} weeks, where \Expected{} were expected. That could be chance
($p = \Coverage$), but the exceedances are not independent ($p = \Independence$), and the expected
shortfall is understated.

\begin{figure}[!htbp]
\centering
\includegraphics{fit}
\caption{The model with the VIX scale: its 0.99 quantile (left) and a QQ plot of the excesses (right).}
\label{fig:fit}
\end{figure}

\section{Conclusion}
The VIX spreads large losses out as well as shifting them. The data are consistent with a scale
that is proportional to it. As a forecast of risk, however, this simple model falls short.

\begin{thebibliography}{1}
\bibitem{emi} Li, Wang and Hou.
Online Prediction of Extreme Conditional Quantiles via B-Spline Interpolation.
\end{thebibliography}

\clearpage
\input{models}
\input{backtest}
\end{document}
"""
(folder / "article.tex").write_text(ARTICLE)

command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "article.tex"]
fixed_date = os.environ | {"SOURCE_DATE_EPOCH": "0"}
for _ in range(2):  # the second run fills in the references
    run = subprocess.run(command, cwd=folder, env=fixed_date, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(run.stdout)

# %% tags=["remove-cell"]
log = (folder / "article.log").read_text(errors="replace")
assert "Overfull" not in log and "LaTeX Warning" not in log, log
for suffix in ("aux", "log"):
    (folder / f"article.{suffix}").unlink()

# %% [markdown]
# ## Conclusion
#
# The scale grows as the VIX to the power {{ numbers["Power"] }} (95% interval {{ numbers["PowerInterval"] }}), so the
# VIX does spread large losses out. But the backtest finds that this model's exceedances cluster, and the article says
# so; the automatic tail of [a first fit](first-fit.md) did better. The result is [article.pdf](article/article.pdf),
# from [article.tex](article/article.tex). When the data change, one run brings its results up to date.
