"""Traces and scans from CSV files, as oscilloscopes and spreadsheets save them."""
