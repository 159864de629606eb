"""Diagrammatic Monte Carlo: the tables that it samples, its kernel, its chains and the evaluator over them."""
