"""The dataset contract, units, pairs, results, errors and block mapping."""
