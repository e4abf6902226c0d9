"""Which points a sweep visits, and running them."""
