"""R-hat, effective sample sizes, the verdict, and tests of a sampler's correctness."""
