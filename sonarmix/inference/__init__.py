"""Model to draws: the MCMC driver, SMC, the variational fit and their diagnostics."""
