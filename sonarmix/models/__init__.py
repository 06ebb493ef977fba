"""The statistical models: tables in, posterior draws out.

Each method has its own mixture of species. The likelihood of the plan's is `plan.mixture.mixture_model`, and that of
the recommended one is `recommended.mixture.Posterior.log_density`.

The modules of `plan` load JAX when they are imported, so the daily commands must not import them. No other module here
does.
"""
