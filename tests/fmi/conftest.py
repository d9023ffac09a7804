from omc_support import fake_omc, no_omc, omc, omc_with_library, scratch

__all__ = ["fake_omc", "no_omc", "omc", "omc_with_library", "scratch"]
