"""The cases of Ellison et al. 2021."""
