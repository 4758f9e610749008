"""What users know besides one number for each output: gradients, residuals and formulas."""
