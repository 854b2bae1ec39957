"""A population pharmacokinetic fit, its checks and its report: shared by `fit-pk` and the analysis."""
