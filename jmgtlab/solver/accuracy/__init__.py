"""Choosing the settings for an accuracy, and estimating a result's error from a second resolution."""
