"""Matrix games beside first-order methods, HiGHS and a root finder."""
