"""Predictive laws and the other results that users receive, with no model behind them."""
