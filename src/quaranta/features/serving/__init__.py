"""`quaranta serve`: a live page on which a study's scenarios follow its controls."""
