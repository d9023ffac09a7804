"""Reads the XML of omc's dumpXMLDAE."""
