"""The scans as the kernels read them."""
