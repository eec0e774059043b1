"""The step that only plca uses: the update of β-NMD."""
