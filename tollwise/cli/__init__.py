"""Commands and nothing else. Each imports its work when it runs, so `--help` is quick."""
