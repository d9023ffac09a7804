"""Reads result files and the tables of inputs."""
