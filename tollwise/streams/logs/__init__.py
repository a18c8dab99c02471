"""Reads log files into events, in time order."""
