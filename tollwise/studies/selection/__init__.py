"""Fitting and judging ad selection on a daily report."""
