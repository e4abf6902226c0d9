"""This package writes every draw of every scenario, for those who want a summary of their own."""
