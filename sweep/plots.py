"""Figures. Each function draws on the matplotlib Axes `ax`, or on new ones, and returns them."""

from sweep.io.arguments import checked
from sweep.views.plots.curves import distribution, fan_chart, response
from sweep.views.plots.fits import history, pairs, predictions, prior_and_posterior, residuals, retrospective
from sweep.views.plots.indices import interaction_map, sensitivity_bars, tornado
from sweep.views.plots.maps import pareto_front, probability_map, regime_map
from sweep.views.plots.policy import optimal_path, risk_and_return
from sweep.views.plots.profiles import profile
from sweep.views.plots.rules import kobe, rule_trade_off

__all__ = ["distribution", "fan_chart", "interaction_map", "kobe", "optimal_path", "pareto_front", "probability_map"]
__all__ += ["profile", "regime_map", "response", "risk_and_return", "rule_trade_off", "sensitivity_bars", "tornado"]
__all__ += ["history", "pairs", "predictions", "prior_and_posterior", "residuals", "retrospective"]

globals().update({name: checked(globals()[name]) for name in __all__})  # a wrong type of argument is a SweepError
