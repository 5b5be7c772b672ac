"""Sensitivities, and the designs and images that follow from them."""
