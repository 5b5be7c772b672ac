"""Receivers: faces that record their mean pressure."""
