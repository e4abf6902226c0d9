"""The released name of `datasets.admissions`."""

from quaranta.datasets.admissions import downscale, reconstruct_admissions, smooth

__all__ = ["downscale", "reconstruct_admissions", "smooth"]
