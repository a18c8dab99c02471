"""What is remembered: state records, their versioned encoding, and expiry."""
