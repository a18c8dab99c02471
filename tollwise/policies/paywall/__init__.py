"""When to wall: Davoudi et al., "Adaptive Paywall Mechanism for Digital News Media"."""
