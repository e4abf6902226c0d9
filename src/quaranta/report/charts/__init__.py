"""Each chart is a function from a tidy frame to an Altair chart."""
