"""Methods on the factor U of X = U U*, for mixed states, matrix sensing and blind deconvolution."""
