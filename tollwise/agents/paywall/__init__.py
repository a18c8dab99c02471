"""The paywall: who passes, what a session remembers, and how its model keeps learning."""
