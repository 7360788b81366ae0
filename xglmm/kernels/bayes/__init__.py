"""The Bayesian GLMM's kernels. The pixel is the last axis, and symmetric matrices are packed."""
