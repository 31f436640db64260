"""Functions with their derivatives: the type, its algebra, ready-made ones and a checker."""
