"""When to show an ad: Vassio et al., on user excitation and ad timing."""
