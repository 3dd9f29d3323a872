"""`Data`: the usual likelihoods, ready made."""
