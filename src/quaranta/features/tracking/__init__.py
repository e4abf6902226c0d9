"""Which scenario the counts have followed since a fit."""
