"""Faults thrown at real workers and brokers, and a verifier of what comes out."""
