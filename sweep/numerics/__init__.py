"""The compiler and its cache, and the numerical routines that know no analysis."""
