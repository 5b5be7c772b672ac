"""Measurements as arrays, and fitting a case's keys to them."""
