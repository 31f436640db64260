"""The primal–dual interior-point method, which solves every ℓ1/ℓ2 problem."""
