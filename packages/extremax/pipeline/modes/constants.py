"""Constants that decide results, with their reasons. Those that judge the modes."""

# With fewer, modes changed from seed to seed on the built-in systems.
EFFECTIVE_SAMPLES_A_MODE = 10
CONVERGED_COSINE = 0.95  # Between the two halves of the samples. Below it, they did so too.
POD_WINDOWS = 8  # The paper's localized POD sees an eighth of the domain.
BULK_COSINE = 0.99  # A few large gradients do no harm if the rest give so nearly their covariance.
