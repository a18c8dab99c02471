"""The routes that each worker serves."""
