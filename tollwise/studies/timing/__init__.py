"""Fitting, planning and judging ad timing."""
