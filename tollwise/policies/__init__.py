"""The mathematics, a package a job. Nothing here knows of Kafka, clocks or files."""
