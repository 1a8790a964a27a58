"""How the estimates move with the threshold."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from emistats.report.plots import style


def stability(table: pd.DataFrame, tau0: float, tau: float, response: str, ax: Any) -> Figure:
    figure, axes = style.panels(ax, 2)
    names = {"shape": "GPD shape", "quantile": f"{tau:.10g} quantile of {response}"}
    rejected = table[table["rejected"]]
    for panel, (column, name) in zip(axes, names.items(), strict=True):
        panel.plot(table.index, table[column], marker="o", markersize=3.5, label="Estimate", **style.LINE)
        panel.fill_between(
            table.index, table[f"{column}_lower"], table[f"{column}_upper"], label="95% band", **style.BAND
        )
        if len(rejected):
            marks: dict[str, Any] = {
                "markerfacecolor": "white",
                "markeredgecolor": style.VERMILION,
                "markersize": 5.5,
                "zorder": 4,
            }
            panel.plot(rejected.index, rejected[column], "s", label="Rejected", **marks)
        panel.axvline(tau0, label="Chosen", **style.REFERENCE)
        style.finish(panel, "Threshold level", name)
        style.legend(panel, 4)
    return figure
