"""Fitting and judging the paywall on a log."""
