"""The Kafka driver: a Faust app around the handlers."""
