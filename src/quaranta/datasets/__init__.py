"""Embedded Italy, and downloads in their publishers' layouts."""
