"""What results mean: elasticities, indices, risk, and the audit by simulation."""
