"""The parts of omc_agreement.py."""
