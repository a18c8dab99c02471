"""What travels: events, decisions, topics, codecs and readers of log files."""
