"""What reacts: a handler a job, and the two drivers that feed them."""
