"""The working-set method, for the ℓ1/ℓ2 problem with a diagonal C."""
