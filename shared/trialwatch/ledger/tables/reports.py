"""Data cuts, and the reports made of them."""
