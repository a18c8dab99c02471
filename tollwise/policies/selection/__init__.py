"""Which ad to show: Yuan and Wang, "Sequential Selection of Correlated Ads by POMDPs"."""
