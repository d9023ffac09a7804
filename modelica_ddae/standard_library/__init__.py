"""The C functions of the Modelica Standard Library that models need for their tables, done in Python.

No shared library is loaded, so a model stays data and runs with no Modelica tool.
"""
