"""Frequency dependence: meshes, compact bases, convolution and analytic continuation."""
