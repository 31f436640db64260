"""The KKT strategies beside the sparse LDLᵀ."""
