"""Risk measures, uncertain inputs and their scenarios."""
