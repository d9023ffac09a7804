"""FMUs: building one with omc and checking it (`export`), and running any with FMPy (`running`)."""
