"""The names of the metrics that one feature declares and another reads."""

ISOLATION_RATE, ISOLATION_COUNT = "isolation_rate", "isolation_count"
