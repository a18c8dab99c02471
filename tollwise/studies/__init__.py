"""What an analyst runs: fit, simulate and the demo."""
