"""Speed and memory, measured on real Kafka. docs/performance.md gives the methods."""
