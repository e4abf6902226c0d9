"""One chart a file, each a function from a tidy frame to an Altair chart."""
