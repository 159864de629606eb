"""Evaluators say how to compute what a diagram says to compute."""
