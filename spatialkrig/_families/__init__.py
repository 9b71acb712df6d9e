"""An observation given the latent value, and the predictive distribution that follows."""
