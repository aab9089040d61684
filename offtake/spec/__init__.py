"""What an assessment file can state: sections, distributions, priors, rates and the sampler."""
