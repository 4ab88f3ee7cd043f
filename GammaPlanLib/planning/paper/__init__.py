"""The method of Ghobadi et al. (2013): isocentres by GSP, sector times by SDO, then composite shots."""
