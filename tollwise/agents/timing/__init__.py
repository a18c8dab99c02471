"""Ad timing: what a reader has been shown, and whether, or when, to show another ad."""
