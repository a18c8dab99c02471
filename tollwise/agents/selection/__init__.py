"""Which ad to show: counts by slot and period, the beliefs that they update, and the choice."""
