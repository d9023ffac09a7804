"""Scalarization: `scalarize` makes a flat model scalar, and `overrides` applies `--set` and `--history`.

`expansion/` expands arrays, records and calls, `calculus/` differentiates and evaluates, and `dialect/` repairs what
omc prints.
"""
