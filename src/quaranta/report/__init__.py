"""The kit for outputs: pages, words, charts, CSV and the folder. It knows no feature."""
