"""The explicit scheme and its kernels."""
