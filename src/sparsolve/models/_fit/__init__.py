"""Fitting by the sum of all absolute residuals, or of the largest (Meyer, 2017, section 7)."""
