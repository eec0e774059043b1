"""The steps that only hlmm uses: what its EM adds to plain maximisation."""
