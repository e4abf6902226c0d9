"""What closing or reopening places does to hospitals and incomes, place by place."""

__version__ = "0.1.0"
