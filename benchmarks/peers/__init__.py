"""What a researcher would otherwise use for the paper's problem, each written for speed."""
