"""The compiled routines that generated kernels call."""
